/** A lock that is granted in the order it was asked for. */
export class Lock {
  #last: Promise<unknown> = Promise.resolve();

  /** Resolves with the function that releases it. One whose signal has aborted by its turn passes it on. */
  async acquire(signal: AbortSignal): Promise<() => void> {
    const previous = this.#last;
    let release = (): void => {};
    this.#last = new Promise<void>((resolve) => {
      release = resolve;
    });
    await previous;
    if (signal.aborted) release();
    signal.throwIfAborted();
    return release;
  }
}
