/**
 * Tells whether a file or a source differs from what was loaded. A load does not use up a change, since it may be
 * a dry run; and a change back to what was last reported still counts, if a load has seen something else meanwhile.
 */
export class ChangeTracker {
  #loaded: string | undefined;
  #reported: string | undefined;

  loaded(fingerprint: string, watching: boolean): void {
    this.#loaded = fingerprint;
    if (!watching || this.#reported === undefined) this.#reported = fingerprint;
  }

  /** True once for each change. */
  changed(fingerprint: string): boolean {
    const same = fingerprint === this.#loaded && fingerprint === this.#reported;
    this.#loaded = this.#reported = fingerprint;
    return !same;
  }
}
