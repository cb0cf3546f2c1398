export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)}ms`;
  if (ms < 60_000) return `${Number((ms / 1000).toFixed(1))}s`;
  if (ms < 3_600_000) return `${Number((ms / 60_000).toFixed(1))}m`;
  return ms < 86_400_000 ? `${Number((ms / 3_600_000).toFixed(1))}h` : `${Number((ms / 86_400_000).toFixed(1))}d`;
}

export function formatSize(bytes: number): string {
  const unit = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** unit).toFixed(1))}${['B', 'KB', 'MB', 'GB'][unit]}`;
}
