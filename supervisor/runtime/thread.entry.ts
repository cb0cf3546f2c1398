import { type MessagePort, workerData } from 'node:worker_threads';
import { Credit } from './credit.ts';
import { main } from './main.ts';
import type { Boot } from './protocol.ts';

export interface ThreadData {
  boot: Boot;
  /** Not `parentPort`, which belongs to the user's code. */
  port: MessagePort;
  credit: SharedArrayBuffer;
}

const { boot, port, credit: memory } = workerData as ThreadData;
const credit = new Credit(memory);

void main(boot, {
  send(message) {
    credit.take(message);
    port.postMessage(message);
  },
  listen: (listener) => port.on('message', listener),
  unref: () => port.unref(),
});
