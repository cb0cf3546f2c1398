const BEATS_A_LIMIT = 8;

/** The time between a worker's heartbeats, for a `limits.stall`. */
export function heartbeatFor(stall: number): number {
  return Math.ceil(stall / BEATS_A_LIMIT);
}

/**
 * Notices that heartbeats have stopped. It counts its own ticks and not the time, so that a supervisor that was
 * itself held up, or a machine that slept, does not take that for a stall.
 */
export class Watchdog {
  readonly #timer: NodeJS.Timeout;
  #missed = 0;

  constructor(stall: number, onStall: () => void) {
    // The last beat may precede the stall by one interval, and the first tick may follow that beat at once.
    this.#timer = setInterval(() => {
      if (++this.#missed === BEATS_A_LIMIT + 2) onStall();
    }, heartbeatFor(stall)).unref();
  }

  beat(): void {
    this.#missed = 0;
  }

  stop(): void {
    clearInterval(this.#timer);
  }
}
