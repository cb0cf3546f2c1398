import type { Node } from '../tree.ts';
import type { Fault } from '../types.ts';

/** What a source held at one moment. */
export interface Snapshot {
  fingerprint: string;
  parse(faults: Fault[]): Node | Promise<Node>;
}

export interface Source {
  /** Rejects when the source is down, with a message that says why. Must end soon after `signal` aborts. */
  read(signal: AbortSignal): Promise<Snapshot>;
  /** Calls `prompt` whenever the values may have changed, until `signal` aborts. Never rejects. */
  subscribe?(prompt: () => void, signal: AbortSignal): Promise<void>;
}
