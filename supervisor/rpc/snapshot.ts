import { types } from 'node:util';
import * as threads from 'node:worker_threads';
import { shared } from './shared.ts';

/** A copied value that is more than plain data. */
export class Parcel {
  value: unknown;
  /** The views in it that were Buffers. A clone keeps identity, so the receiver finds them through this list. */
  readonly buffers: Uint8Array[] = [];
  transfer: object[] = [];
  /** It still points at the sender's objects, or may fail to clone, so it cannot wait in a batch. */
  live = false;

  /** Takes the clone now, for a parcel that has to wait. Throws if it cannot be cloned. */
  settle(): Parcel {
    if (!this.live) return this;
    const moved = this.transfer;
    const copy = structuredClone([this.value, this.buffers, moved], { transfer: moved as ArrayBuffer[] });
    const parcel = new Parcel();
    parcel.value = copy[0];
    for (const view of copy[1] as Uint8Array[]) parcel.buffers.push(view);
    parcel.transfer = copy[2] as object[];
    parcel.live = true;
    return parcel;
  }
}

const LARGE_BUFFER = 16 * 1024;
const FEW_OBJECTS = 8;

// Newer Node versions throw for the pool behind small Buffers, where Node 20 copies it.
const { isMarkedAsUntransferable } = threads as { isMarkedAsUntransferable?: (value: object) => boolean };

class Copier {
  parcel: Parcel | undefined;
  size = 0;
  /** Originals and their copies, in turn. Most values hold a few objects, and for those a Map costs more. */
  readonly #few: unknown[] = [];
  #many: Map<unknown, unknown> | undefined;

  copy(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) {
      if (typeof value === 'string') this.size += value.length;
      else if (typeof value === 'function' || typeof value === 'symbol') return this.#keep(value);
      return value;
    }
    const few = this.#few;
    for (let index = 0; index < few.length; index += 2) if (few[index] === value) return few[index + 1];
    const known = this.#many?.get(value);
    if (known !== undefined) return known;

    if (shared.transfers !== undefined) this.#takeTransfers(shared.transfers, value);
    if (Array.isArray(value)) return this.#copyArray(value);
    if (Object.getPrototypeOf(value) === Object.prototype) return this.#copyObject(value);
    return this.#copyOther(value);
  }

  #remember<Copy>(value: object, copy: Copy): Copy {
    this.size += 64;
    if (this.#few.length < FEW_OBJECTS * 2) this.#few.push(value, copy);
    else {
      this.#many ??= new Map();
      this.#many.set(value, copy);
    }
    return copy;
  }

  #copyArray(value: unknown[]): unknown[] {
    const copy = this.#remember(value, value.constructor === Array ? value.slice() : Array.from(value));
    this.size += copy.length * 8;
    for (let index = 0; index < copy.length; index++) {
      const item = copy[index];
      if (item !== undefined && typeof item !== 'number') copy[index] = this.copy(item);
    }
    return copy;
  }

  #copyObject(value: object): object {
    const copy: Record<string, unknown> = this.#remember(value, { ...value });
    for (const key in copy) {
      const item = copy[key];
      if (typeof item !== 'number') copy[key] = this.copy(item);
    }
    return copy;
  }

  #copyOther(value: object): unknown {
    if (Buffer.isBuffer(value)) return this.#copyBuffer(value);
    if (types.isDate(value)) return this.#remember(value, new Date(value.getTime()));
    if (types.isMap(value)) {
      const copy = this.#remember(value, new Map());
      for (const [key, item] of value) copy.set(this.copy(key), this.copy(item));
      return copy;
    }
    if (types.isSet(value)) {
      const copy = this.#remember(value, new Set());
      for (const item of value) copy.add(this.copy(item));
      return copy;
    }
    if (value instanceof URL) throw new TypeError('a URL could not be cloned; send its href');
    if (Object.prototype.toString.call(value) === '[object Object]') return this.#copyObject(value);
    this.size += (value as { byteLength?: number }).byteLength ?? 0;
    return this.#keep(value);
  }

  #copyBuffer(value: Buffer): Uint8Array {
    this.parcel ??= new Parcel();
    this.size += value.length;
    // A clone takes the whole ArrayBuffer, so a slice of a larger one is cut out first.
    const whole = value.length >= LARGE_BUFFER && value.length === value.buffer.byteLength;
    const asIs = whole || this.parcel.transfer.includes(value.buffer) || types.isSharedArrayBuffer(value.buffer);
    const view = this.#remember(value, asIs ? this.#keep(value) : new Uint8Array(value));
    this.parcel.buffers.push(view);
    return view;
  }

  #keep<Value>(value: Value): Value {
    this.parcel ??= new Parcel();
    this.parcel.live = true;
    return value;
  }

  #takeTransfers(transfers: WeakMap<object, readonly object[]>, value: object): void {
    const marked = transfers.get(value);
    if (marked === undefined) return;
    transfers.delete(value);
    for (const item of marked) {
      const movable = this.#keep(ArrayBuffer.isView(item) ? item.buffer : item);
      const list = (this.parcel as Parcel).transfer;
      if (!list.includes(movable) && !isMarkedAsUntransferable?.(movable)) list.push(movable);
    }
  }
}

/**
 * A copy of `value` as it is now, and roughly how many bytes it holds. The copy is in a Parcel if it is more than plain
 * data.
 */
export function snapshot(value: unknown): { copy: unknown; size: number } {
  const copier = new Copier();
  const copy = copier.copy(value);
  if (copier.parcel !== undefined) copier.parcel.value = copy;
  return { copy: copier.parcel ?? copy, size: copier.size };
}
