function isInstalled(name: string): boolean {
  try {
    import.meta.resolve(name);
    return true;
  } catch {
    return false;
  }
}

/** Throws, with the command that installs them, if any of the optional peer dependencies is missing. */
export function requirePeers(feature: string, ...packages: string[]): void {
  const missing = packages.filter((name) => !isInstalled(name));
  if (missing.length === 0) return;
  const message = `${feature} needs ${missing.join(' and ')}. Run: npm install ${missing.join(' ')}`;
  throw Object.assign(new Error(message), { code: 'SVC_MISSING_PEER' });
}
