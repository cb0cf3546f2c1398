import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { builtFile } from '../common/built.ts';
import { codeOf, messageOf } from '../common/errors.ts';
import { formatSize } from '../common/format.ts';
import type { Strays } from '../processes/strays.ts';
import { Credit } from '../runtime/credit.ts';
import type { FromWorker, ToWorker } from '../runtime/protocol.ts';
import type { ThreadData } from '../runtime/thread.entry.ts';
import { type Exit, megabytes, type Transport, type TransportOptions } from './transport.ts';

/** These say how to read the main program's source, and a worker that inherits them refuses to start. */
const INPUT_TYPE = /^--input-type/;
/** A thread that has not ended this long after a kill may be waiting for a child, as in `execSync`. */
const CHILD_WAIT = 100;
const SMALL_CHUNK = 256;

export class ThreadTransport implements Transport {
  readonly pid: number = process.pid;
  readonly threadId: number | undefined;
  readonly #worker: Worker | undefined;
  readonly #port: MessagePort;
  readonly #strays: Strays;
  #childTimer: NodeJS.Timeout | undefined;
  #exited = false;

  constructor({ boot, env, heap, receive, output, exited }: TransportOptions, strays: Strays, compiler: string) {
    this.#strays = strays;
    let spawns = false;
    const { port1, port2 } = new MessageChannel();
    const credit = new Credit();
    const deliver = (message: FromWorker): void => {
      if (message.type === 'spawns') {
        spawns = true;
        strays.guard();
      }
      const taken = receive(message);
      if (taken) void taken.then(() => credit.give(message));
      // Given at once, it would let a flood of large chunks keep this turn of the event loop going.
      else if (message.type === 'output' && message.chunk.length > SMALL_CHUNK)
        setImmediate(() => credit.give(message));
      else credit.give(message);
    };
    this.#port = port1.on('message', deliver);
    const drain = (): void => {
      for (let next = receiveMessageOnPort(port1); next; next = receiveMessageOnPort(port1)) deliver(next.message);
    };
    let failure: Exit['failure'];
    const fail = (error: unknown): void => {
      const limit = heap === undefined ? '' : ` (limits.heap is ${formatSize(heap)})`;
      failure =
        codeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY'
          ? { cause: 'heap', message: `ran out of heap memory${limit}` }
          : { cause: 'throw', message: messageOf(error), stack: (error as Error | undefined)?.stack };
    };
    const exit = (exitCode: number): void => {
      // The exit can overtake the thread's last messages.
      drain();
      port1.close();
      this.#exited = true;
      clearTimeout(this.#childTimer);
      if (spawns) void strays.kill().then(() => exited({ exitCode, failure }));
      else exited({ exitCode, failure });
    };

    try {
      this.#worker = new Worker(builtFile('thread/index.js'), {
        name: boot.name,
        env: { ...env, [strays.variable]: strays.value },
        stdout: true,
        stderr: true,
        workerData: { boot, port: port2, credit: credit.memory, compiler } satisfies ThreadData,
        transferList: [port2],
        resourceLimits: heap === undefined ? undefined : { maxOldGenerationSizeMb: megabytes(heap) },
        execArgv: process.execArgv.some((flag) => INPUT_TYPE.test(flag)) ? [] : undefined,
      });
      this.threadId = this.#worker.threadId;
      for (const stream of ['stdout', 'stderr'] as const)
        this.#worker[stream].on('data', (chunk) => output(stream, chunk));
      this.#worker.on('error', fail).once('exit', exit);
    } catch (error) {
      fail(error);
      queueMicrotask(() => exit(1));
    }
  }

  send(message: ToWorker): void {
    this.#port.postMessage(message, 'end' in message && 'port' in message.end ? [message.end.port] : undefined);
  }

  signal(): boolean {
    return false;
  }

  kill(): void {
    if (this.#exited) return;
    void this.#worker?.terminate();
    this.#childTimer = setTimeout(() => void this.#strays.kill(), CHILD_WAIT);
  }
}

/** Why a thread's heap limit would have no effect, if so. */
export function heapLimitOverride(): string | undefined {
  const flags = `${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  return /--max[-_](old[-_]space|heap)[-_]size(-percentage)?/.exec(flags)?.[0];
}
