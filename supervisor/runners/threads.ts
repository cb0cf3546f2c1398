import { availableParallelism } from 'node:os';
import { MessageChannel, type MessagePort, Worker, type WorkerOptions } from 'node:worker_threads';
import { builtFile } from '../common/built.ts';
import { Credit } from '../runtime/credit.ts';
import type { ThreadData } from '../runtime/thread.entry.ts';

/** These say how to read the main program's source, and a worker that inherits them refuses to start. */
const INPUT_TYPE = /^--input-type/;
/** Node reads these while a thread starts, so they cannot be set afterwards. */
const READ_AT_START = /^NODE_(?!ENV$)/;
const KEEP_BLANK = 1000;

/** A thread with svc's runtime. The first message on its port tells it what to run. */
export interface Thread {
  worker: Worker;
  port: MessagePort;
  credit: Credit;
  /** The variables that it was started with. */
  env: NodeJS.ProcessEnv;
}

type Options = WorkerOptions & { env: NodeJS.ProcessEnv };

function createThread(options: Options): Thread {
  const { port1, port2 } = new MessageChannel();
  const credit = new Credit();
  const worker = new Worker(builtFile('thread/index.js'), {
    ...options,
    stdout: true,
    stderr: true,
    workerData: { port: port2, credit: credit.memory } satisfies ThreadData,
    transferList: [port2],
    execArgv: process.execArgv.some((flag) => INPUT_TYPE.test(flag)) ? [] : undefined,
  });
  return { worker, port: port1, credit, env: options.env };
}

/** Makes threads. Most of a thread's start is Node's own, so it can begin before svc knows what the thread is for. */
export class Threads {
  readonly #blank = new Map<Thread, NodeJS.Timeout>();
  readonly #ending = new Set<Promise<unknown>>();
  #closed = false;

  /** That many will be needed shortly, and a core is likely to be idle until then. */
  expect(count: number): void {
    // A debugger or profiler should see threads by their names.
    if (this.#closed || availableParallelism() === 1 || process.execArgv.length > 0) return;
    try {
      while (this.#blank.size < count) {
        const thread = createThread({ env: { ...process.env } });
        thread.worker.once('error', () => this.#discard(thread));
        this.#blank.set(
          thread,
          setTimeout(() => this.#discard(thread), KEEP_BLANK),
        );
      }
    } catch {
      // The thread that is really needed will fail in the same way, and be reported.
    }
  }

  take(options: Options): Thread {
    const [thread] = this.#blank.keys();
    const differs = (name: string): boolean => READ_AT_START.test(name) && options.env[name] !== thread?.env[name];
    if (!thread || options.resourceLimits || Object.keys(options.env).some(differs)) return createThread(options);
    this.#forget(thread);
    return thread;
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const thread of this.#blank.keys()) this.#discard(thread);
    await Promise.all(this.#ending);
  }

  #forget(thread: Thread): boolean {
    clearTimeout(this.#blank.get(thread));
    return this.#blank.delete(thread);
  }

  #discard(thread: Thread): void {
    if (!this.#forget(thread)) return;
    const ending: Promise<unknown> = thread.worker.terminate().then(() => this.#ending.delete(ending));
    this.#ending.add(ending);
  }
}
