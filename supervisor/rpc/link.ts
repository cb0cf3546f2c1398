import { unpack } from './pack.ts';
import { Parcel } from './snapshot.ts';

export interface LinkListener {
  frame(op: number, id: number, a: unknown, b: unknown): void;
  /** Called once, after the last frame. */
  closed(): void;
}

/** Slot 0 lists the views that are Buffers, or is 0. The frames follow. */
export type Batch = unknown[];

export const ONE_FRAME = 1 + 4;
/** A full batch leaves at once, so that the other side works on it while this side fills the next. */
const FULL_BATCH = 1 + 64 * 4;
const resolved = Promise.resolve();

/** Bytes cannot move between processes, but the sender loses them all the same, as it would in a thread. */
export function detach(transfer: object[] | undefined): void {
  if (transfer?.length) structuredClone(0, { transfer: transfer as ArrayBuffer[] });
}

/** An ordered, two-way path for frames between a caller and a provider. The frames of one tick travel together. */
export abstract class Link {
  #listener: LinkListener | undefined;
  #batch: Batch = [0];
  #scheduled = false;
  #closed = false;

  /** Clones the batch and sends it. Throws, having sent nothing, if it cannot be cloned. */
  protected abstract write(batch: Batch, transfer?: object[]): void;

  /** Starts to receive: `receive` for each batch, then `finish`. */
  protected abstract listen(): void;

  /** Hands what was written to the other side, then ends. */
  protected abstract end(): Promise<void> | void;

  /** A tick has ended, and it sent one frame. */
  protected sentOne(): void {}

  /** The other side is known to be gone: takes in what it had sent, then finishes. */
  abstract drop(): void;

  /** A call may come back undelivered, until the link says that it was taken. */
  get tentative(): boolean {
    return false;
  }

  open(listener: LinkListener): void {
    this.#listener = listener;
    this.listen();
  }

  /** `b` is a packed value. Throws only for a Parcel that cannot be cloned, and then the link is unharmed. */
  send(op: number, id: number, a?: unknown, b?: unknown): void {
    if (this.#closed) return;
    if (b instanceof Parcel) {
      if (b.live) {
        this.flush();
        this.write([b.buffers, op, id, a, b.value], b.transfer);
        return;
      }
      this.#batch[0] ||= [];
      for (const view of b.buffers) (this.#batch[0] as Uint8Array[]).push(view);
      b = b.value;
    }
    if (this.#batch.push(op, id, a, b) >= FULL_BATCH) this.flush();
    else if (!this.#scheduled) {
      this.#scheduled = true;
      resolved.then(this.#afterMicrotasks);
    }
  }

  flush(): void {
    if (this.#batch.length === 1 || this.#closed) return;
    const batch = this.#batch;
    this.#batch = [0];
    this.write(batch);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.flush();
    const ended = this.end();
    this.finish();
    await ended;
  }

  protected receive(batch: Batch): void {
    if (batch[0] !== 0) for (const view of batch[0] as Uint8Array[]) Object.setPrototypeOf(view, Buffer.prototype);
    const listener = this.#listener as LinkListener;
    for (let index = 1; index < batch.length && !this.#closed; index += 4) {
      listener.frame(batch[index] as number, batch[index + 1] as number, batch[index + 2], unpack(batch[index + 3]));
    }
  }

  protected deliver(op: number, id: number, a?: unknown, b?: unknown): void {
    if (!this.#closed) this.#listener?.frame(op, id, a, b);
  }

  protected finish(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#batch = [0];
    this.#listener?.closed();
  }

  // A tick that is queued from a microtask runs when no microtask is left, so a chain of awaits joins the batch.
  readonly #afterMicrotasks = (): void => process.nextTick(this.#endOfTick);

  readonly #endOfTick = (): void => {
    const lone = this.#batch.length === ONE_FRAME;
    this.#scheduled = false;
    this.flush();
    if (lone) this.sentOne();
  };
}
