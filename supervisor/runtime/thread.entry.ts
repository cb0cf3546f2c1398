import { type MessagePort, setEnvironmentData, workerData } from 'node:worker_threads';
import { Credit } from './credit.ts';
import { main } from './main.ts';
import { type Boot, COMPILER_KEY } from './protocol.ts';

export interface ThreadData {
  boot: Boot;
  /** Not `parentPort`, which belongs to the user's code. */
  port: MessagePort;
  credit: SharedArrayBuffer;
  compiler: string;
}

const { boot, port, credit: memory, compiler } = workerData as ThreadData;
const credit = new Credit(memory);
setEnvironmentData(COMPILER_KEY, compiler);

void main(boot, {
  send(message) {
    credit.take(message);
    port.postMessage(message);
  },
  listen: (listener) => port.on('message', listener),
  unref: () => port.unref(),
});
