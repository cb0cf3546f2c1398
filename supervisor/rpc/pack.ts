import { decodePlain, encodePlain } from './plain.ts';
import { snapshot } from './snapshot.ts';

let lastSize = 0;

/**
 * Makes a value ready for `Link.send`. A batch is cloned when it leaves, later than the call, so the value is copied
 * now: changing an argument after a call must not change the call.
 */
export function pack(value: unknown): unknown {
  if (value === undefined || typeof value === 'number' || typeof value === 'boolean') {
    lastSize = 0;
    return value;
  }
  const encoded = encodePlain(value);
  if (encoded !== undefined) {
    lastSize = encoded.length;
    return encoded;
  }
  const { copy, size } = snapshot(value);
  lastSize = size;
  return copy;
}

/** The value that was packed, on the other side of a link. */
export function unpack(packed: unknown): unknown {
  return typeof packed === 'string' ? decodePlain(packed) : packed;
}

/** Roughly how many bytes the last packed value holds. */
export function packedSize(): number {
  return lastSize;
}
