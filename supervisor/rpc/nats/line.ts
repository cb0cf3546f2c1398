import { setTimeout as sleep } from 'node:timers/promises';
import type { NatsConnection } from '@nats-io/transport-node';
import { settlesWithin } from '../../common/deferred.ts';
import { connectNats } from '../../common/nats.ts';
import type { ClusterSettings } from '../../manifest/types.ts';

const RETRY_DELAY = 250;
const CONNECT_TIME = 3000;
const PING_INTERVAL = 3000;
const FLUSH_TIME = 1000;

export interface LineEvents {
  up(connection: NatsConnection): void;
  down(): void;
  /** A try to connect has failed, or the server has refused something. */
  trouble?(error: unknown): void;
}

/**
 * A connection to NATS that keeps coming back until it is closed. Each is a new one, not the client's own reconnect:
 * messages may have been lost, so nothing that was built on the old one can go on.
 */
export class Line {
  readonly #closing = new AbortController();
  #connection: NatsConnection | undefined;

  constructor(settings: ClusterSettings, prefix: string, name: string, events: LineEvents) {
    void this.#keep(settings, prefix, name, events);
  }

  /** Hands what was sent to the server, if there is one. */
  async close(): Promise<void> {
    const connection = this.#connection;
    if (connection) await settlesWithin(connection.flush(), FLUSH_TIME);
    this.#closing.abort();
    if (connection) await settlesWithin(connection.close(), FLUSH_TIME);
  }

  async #keep(settings: ClusterSettings, prefix: string, name: string, events: LineEvents): Promise<void> {
    const { signal } = this.#closing;
    const options = {
      name,
      inboxPrefix: `${prefix}.inbox`,
      timeout: CONNECT_TIME,
      pingInterval: PING_INTERVAL,
      noAsyncTraces: true,
      reconnect: false,
    };
    while (!signal.aborted) {
      try {
        const connection = await connectNats(settings, options, signal);
        if (signal.aborted) return await connection.close();
        this.#connection = connection;
        void watch(connection, events);
        events.up(connection);
        await connection.closed();
        this.#connection = undefined;
        if (!signal.aborted) events.down();
      } catch (error) {
        if (!signal.aborted) events.trouble?.(error);
      }
      await sleep(RETRY_DELAY * (0.5 + Math.random()), undefined, { signal }).catch(() => {});
    }
  }
}

async function watch(connection: NatsConnection, events: LineEvents): Promise<void> {
  for await (const status of connection.status()) if (status.type === 'error') events.trouble?.(status.error);
}
