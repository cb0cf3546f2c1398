export interface Listener {
  pattern: string;
  group: string | undefined;
  deliver(topic: string, payload: Uint8Array): void;
  /** The broker has ended the subscription. */
  fail(error: Error): void;
}

/** A back end. */
export interface Broker {
  /** Resolves when the broker has the event. */
  publish(topic: string, payload: Uint8Array): Promise<void>;
  /** Resolves once it is in place, with what ends it after the events that are already on their way. */
  subscribe(listener: Listener): Promise<() => Promise<void>>;
  close(): Promise<void>;
}
