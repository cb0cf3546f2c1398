import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { type MessagePort, setEnvironmentData, workerData } from 'node:worker_threads';
import { Credit } from './credit.ts';
import { main } from './main.ts';
import { type Boot, COMPILER_KEY, type FromWorker } from './protocol.ts';

export interface ThreadData {
  boot: Boot;
  /** Not `parentPort`, which belongs to the user's code. */
  port: MessagePort;
  credit: SharedArrayBuffer;
  compiler: string;
  /** `NAME=value`, by which the supervisor finds the processes that this thread starts. */
  marker: string;
}

const { boot, port, credit: memory, compiler, marker } = workerData as ThreadData;
const credit = new Credit(memory);
setEnvironmentData(COMPILER_KEY, compiler);

let spawns = false;
subscribe('child_process', (message) => {
  if (!spawns) port.postMessage({ type: 'spawns' } satisfies FromWorker);
  spawns = true;
  // The marker is in `process.env`, but a child may be given another environment.
  const child = (message as { process: ChildProcess & { spawn(options: { envPairs?: string[] }): unknown } }).process;
  const { spawn } = child;
  child.spawn = (options) => {
    if (!options.envPairs?.includes(marker)) options.envPairs?.push(marker);
    return spawn.call(child, options);
  };
});

void main(boot, {
  send(message) {
    credit.take(message);
    port.postMessage(message);
  },
  listen: (listener) => port.on('message', listener),
  unref: () => port.unref(),
});
