import type { Log } from 'svc-supervisor';
import { unavailable } from '../support/backend.ts';
import type { Store } from './store.ts';

export async function openRedis(url: string, prefix: string, log: Log): Promise<Store> {
  const { createClient, ErrorReply, RESP_TYPES } = await import('@redis/client');
  let state: 'starting' | 'up' | 'down' = 'starting';
  const client = createClient({
    url,
    // Calls fail at once during an outage, so that callers can go to the source.
    disableOfflineQueue: true,
    commandsQueueMaxLength: 100_000,
    commandOptions: { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
    // A connection with no traffic for `socketTimeout` is made anew. The pings keep a sound one below that.
    pingInterval: 2000,
    socket: {
      socketTimeout: 10_000,
      reconnectStrategy: (retries, cause) => (state === 'starting' ? cause : Math.min(50 * (retries + 1), 1000)),
    },
  });
  // Each failed attempt is an event, and one without a listener would be a crash.
  client.on('error', (error) => {
    if (state !== 'up' || client.isReady) return;
    state = 'down';
    log.warn(unavailable('Redis', url, error).message);
  });
  client.on('ready', () => {
    if (state === 'down') log.info('Redis is back');
    state = 'up';
  });
  await client.connect().catch((error: unknown) => Promise.reject(unavailable('Redis', url, error)));

  const fail = (error: unknown): never => {
    throw error instanceof ErrorReply ? error : unavailable('Redis', url, error);
  };
  return {
    get: async (key) => (await client.get(prefix + key).catch(fail)) ?? undefined,
    async set(key, bytes, ttl) {
      await client.set(prefix + key, bytes, ttl ? { expiration: { type: 'PX', value: ttl } } : {}).catch(fail);
    },
    delete: async (key) => (await client.del(prefix + key).catch(fail)) > 0,
    close: () => client.destroy(),
  };
}
