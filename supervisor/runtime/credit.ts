import type { FromWorker } from './protocol.ts';

/** The cost, roughly in bytes, of the log messages that a thread may have posted and nobody has taken yet. */
const WINDOW = 1024 * 1024;

function linesIn(chunk: string | Uint8Array): number {
  const newline = (typeof chunk === 'string' ? '\n' : 10) as never;
  let lines = 0;
  for (let at = chunk.indexOf(newline); at !== -1; at = chunk.indexOf(newline, at + 1)) lines++;
  return lines;
}

function cost(message: FromWorker): number {
  if (message.type === 'log') return 1024 + message.message.length + (message.fields?.length ?? 0);
  return message.type === 'output' ? 1024 + message.chunk.length + 256 * linesIn(message.chunk) : 0;
}

/** Bounds a port's queue, which has no limit of its own: a thread that floods it waits, as it would on a pipe. */
export class Credit {
  readonly memory: SharedArrayBuffer;
  readonly #used: Int32Array;

  constructor(memory: SharedArrayBuffer = new SharedArrayBuffer(4)) {
    this.memory = memory;
    this.#used = new Int32Array(memory);
  }

  take(message: FromWorker): void {
    const bytes = cost(message);
    if (bytes === 0) return;
    for (let used = Atomics.load(this.#used, 0); used > WINDOW; used = Atomics.load(this.#used, 0)) {
      Atomics.wait(this.#used, 0, used);
    }
    Atomics.add(this.#used, 0, bytes);
  }

  give(message: FromWorker): void {
    const bytes = cost(message);
    if (bytes > 0 && Atomics.sub(this.#used, 0, bytes) - bytes <= WINDOW / 2) Atomics.notify(this.#used, 0);
  }
}
