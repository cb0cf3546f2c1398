import { type EncodedError, notCloneable } from '../rpc/errors.ts';
import { Parcel, snapshot } from '../rpc/snapshot.ts';
import type { BuiltFiles, LogMessage } from './protocol.ts';

// What a module and the threads of its pools say to each other.

export interface TaskData {
  file: string;
  built: BuiltFiles;
  credit: SharedArrayBuffer;
}

/** A task's input or result. It travels as a call's would: a Buffer stays one, and `transfer()` moves. */
export interface Sealed {
  value: unknown;
  buffers: Uint8Array[];
}

export interface TaskOrder extends Sealed {
  name: string;
}

export type TaskOutcome = Sealed | { error: EncodedError };

/** Wrapped, because a task's own code can post on the same port. */
export interface TaskLog {
  svcLog: LogMessage;
}

/** Copies `value` now, and lists what is to be moved with it. */
export function seal(value: unknown, what: string): [Sealed, ArrayBuffer[]] {
  try {
    const { copy } = snapshot(value);
    if (!(copy instanceof Parcel)) return [{ value: copy, buffers: [] }, []];
    const parcel = copy.settle();
    return [{ value: parcel.value, buffers: parcel.buffers }, parcel.transfer as ArrayBuffer[]];
  } catch (error) {
    throw notCloneable(what, error);
  }
}

export function unseal({ value, buffers }: Sealed): unknown {
  for (const view of buffers) Object.setPrototypeOf(view, Buffer.prototype);
  return value;
}
