/** Resolves when any of the signals aborts, and leaves no listener on the others. */
export function anyAborted(...signals: (AbortSignal | undefined)[]): Promise<void> {
  return new Promise((resolve) => {
    const settle = (): void => {
      for (const signal of signals) signal?.removeEventListener('abort', settle);
      resolve();
    };
    for (const signal of signals) signal?.addEventListener('abort', settle);
    if (signals.some((signal) => signal?.aborted)) settle();
  });
}
