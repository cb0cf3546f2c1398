import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type Batch, Link } from './link.ts';

/** Between two threads of one process. */
export class PortLink extends Link {
  readonly #port: MessagePort;

  constructor(port: MessagePort) {
    super();
    this.#port = port;
  }

  protected write(batch: Batch, transfer?: object[]): void {
    this.#port.postMessage(batch, transfer as ArrayBuffer[] | undefined);
  }

  protected listen(): void {
    this.#port.on('message', (batch: Batch) => this.receive(batch));
    this.#port.once('close', () => this.finish());
  }

  protected end(): void {
    this.#port.close();
  }

  drop(): void {
    for (let next = receiveMessageOnPort(this.#port); next; next = receiveMessageOnPort(this.#port)) {
      this.receive(next.message);
    }
    this.#port.close();
    this.finish();
  }
}
