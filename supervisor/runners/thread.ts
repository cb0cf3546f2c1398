import { receiveMessageOnPort } from 'node:worker_threads';
import { codeOf, messageOf } from '../common/errors.ts';
import { formatSize } from '../common/format.ts';
import type { Strays } from '../processes/strays.ts';
import type { FromWorker, ToWorker } from '../runtime/protocol.ts';
import type { Assignment } from '../runtime/thread.entry.ts';
import type { Thread, Threads } from './threads.ts';
import { type Exit, megabytes, type Transport, type TransportOptions } from './transport.ts';

/** A thread that has not ended this long after a kill may be waiting for a child, as in `execSync`. */
const CHILD_WAIT = 100;
const SMALL_CHUNK = 256;
/** As in Node 22. From Node 24's 192 MB, one collection can move so much past a heap limit that V8 aborts. */
const YOUNG_MB = 48;

interface ThreadParts {
  threads: Threads;
  strays: Strays;
  compiler: string;
}

function failureOf(error: unknown, heap: number | undefined): Exit['failure'] {
  const limit = heap === undefined ? '' : ` (limits.heap is ${formatSize(heap)})`;
  return codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY'
    ? { cause: 'heap', message: `ran out of heap memory${limit}` }
    : { cause: 'throw', message: messageOf(error), stack: (error as Error | undefined)?.stack };
}

export class ThreadTransport implements Transport {
  readonly pid: number = process.pid;
  readonly threadId: number | undefined;
  readonly #thread: Thread | undefined;
  readonly #strays: Strays;
  #childTimer: NodeJS.Timeout | undefined;
  #exited = false;

  constructor(options: TransportOptions, { threads, strays, compiler }: ThreadParts) {
    const { boot, heap, exited } = options;
    const env = { ...options.env, [strays.variable]: strays.value };
    const resourceLimits =
      heap === undefined ? undefined : { maxOldGenerationSizeMb: megabytes(heap), maxYoungGenerationSizeMb: YOUNG_MB };
    this.#strays = strays;
    try {
      this.#thread = threads.take({ name: boot.name, env, resourceLimits });
    } catch (error) {
      queueMicrotask(() => exited({ exitCode: 1, failure: failureOf(error, heap) }));
      return;
    }
    this.threadId = this.#thread.worker.threadId;
    const given = this.#thread.env;
    const missing = Object.fromEntries(Object.entries(env).filter(([name, value]) => given[name] !== value));
    this.#thread.port.postMessage({ boot, env: missing, compiler } satisfies Assignment);
    this.#follow(this.#thread, options);
  }

  #follow({ worker, port, credit }: Thread, { heap, receive, output, exited }: TransportOptions): void {
    let spawns = false;
    let failure: Exit['failure'];
    const deliver = (message: FromWorker): void => {
      if (message.type === 'spawns') {
        spawns = true;
        this.#strays.guard();
      }
      const taken = receive(message);
      if (taken) void taken.then(() => credit.give(message));
      // Given at once, it would let a flood of large chunks keep this turn of the event loop going.
      else if (message.type === 'output' && message.chunk.length > SMALL_CHUNK)
        setImmediate(() => credit.give(message));
      else credit.give(message);
    };
    port.on('message', deliver);
    for (const stream of ['stdout', 'stderr'] as const) worker[stream].on('data', (chunk) => output(stream, chunk));
    worker.on('error', (error) => {
      failure = failureOf(error, heap);
    });
    worker.once('exit', (exitCode) => {
      // The exit can overtake the thread's last messages.
      for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) deliver(next.message);
      port.close();
      this.#exited = true;
      clearTimeout(this.#childTimer);
      if (spawns) void this.#strays.kill().then(() => exited({ exitCode, failure }));
      else exited({ exitCode, failure });
    });
  }

  send(message: ToWorker): void {
    this.#thread?.port.postMessage(message, 'end' in message && 'port' in message.end ? [message.end.port] : undefined);
  }

  signal(): boolean {
    return false;
  }

  kill(): void {
    if (this.#exited || !this.#thread) return;
    void this.#thread.worker.terminate();
    this.#childTimer = setTimeout(() => void this.#strays.kill(), CHILD_WAIT);
  }
}

/** Why a thread's heap limit would have no effect, if so. */
export function heapLimitOverride(): string | undefined {
  const flags = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  return /--max[-_](old[-_]space|heap)[-_]size(-percentage)?/.exec(flags)?.[0];
}
