import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type Batch, Link, ONE_FRAME } from './link.ts';
import { type Court, Rally } from './rally.ts';

/** Between two threads of one process. */
export class PortLink extends Link {
  readonly #port: MessagePort;
  readonly #rally: Rally;

  constructor(port: MessagePort, court: Court) {
    super();
    this.#port = port;
    this.#rally = new Rally(court, () => this.#takeNext());
  }

  protected write(batch: Batch, transfer?: object[]): void {
    this.#port.postMessage(batch, transfer as ArrayBuffer[] | undefined);
    this.#rally.sent();
  }

  protected override sentOne(): void {
    this.#rally.expect();
  }

  protected override receive(batch: Batch): void {
    this.#rally.received(batch.length === ONE_FRAME);
    super.receive(batch);
  }

  protected listen(): void {
    this.#port.on('message', (batch: Batch) => this.receive(batch));
    this.#port.once('close', () => this.finish());
  }

  protected end(): void {
    this.#port.close();
  }

  drop(): void {
    while (this.#takeNext());
    this.#port.close();
    this.finish();
  }

  #takeNext(): boolean {
    const next = receiveMessageOnPort(this.#port);
    if (next) this.receive(next.message);
    return next !== undefined;
  }
}
