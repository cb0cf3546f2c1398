import { constants } from 'node:os';
import type { Failure, LogRecord } from '../observe/events.ts';
import type { Boot, FromWorker, ToWorker } from '../runtime/protocol.ts';

export interface Exit {
  exitCode?: number;
  signal?: string;
  /** Known from outside the worker: it ran out of memory, or could not be created. */
  failure?: Pick<Failure, 'cause' | 'message' | 'stack'>;
}

export interface TransportOptions {
  boot: Boot;
  env: NodeJS.ProcessEnv;
  cwd: string | undefined;
  heap: number | undefined;
  /** While a returned promise is pending, the worker is slowed down. */
  receive(message: FromWorker): Promise<void> | undefined;
  /** Output that went past the worker's own capture: from native code, or a child that shares its descriptors. */
  output(stream: 'stdout' | 'stderr', chunk: Uint8Array): void;
  /** Called once, after the last message. */
  exited(exit: Exit): void;
}

/** The supervisor's end of its line to a thread or a process. */
export interface Transport {
  readonly pid: number | undefined;
  readonly threadId: number | undefined;
  send(message: ToWorker): void;
  /** Delivers a real signal, and says whether it could. */
  signal(name: NodeJS.Signals): boolean;
  kill(): void;
}

export type WriteLog = (record: LogRecord) => void;

/** Whether a program ended of a signal: itself, or as a shell reports it. */
export function obeyed({ exitCode, signal }: Exit, sent: NodeJS.Signals): boolean {
  return signal === sent || exitCode === 128 + constants.signals[sent];
}

export const megabytes = (bytes: number): number => Math.ceil(bytes / 2 ** 20);
