import { readFile } from 'node:fs/promises';
import { unescape as percentDecode } from 'node:querystring';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { NodeConnectionOptions } from '@nats-io/transport-node';
import type { Log } from 'svc-supervisor';
import { unavailable } from '../support/backend.ts';
import type { Broker } from './broker.ts';

export interface NatsSettings {
  url: string;
  prefix: string;
  credentials: string | undefined;
  tls: { caFile?: string; certFile?: string; keyFile?: string } | undefined;
}

/** The client takes neither a login nor the wish for TLS from a URL. */
function optionsOf({ url, tls }: NatsSettings): NodeConnectionOptions {
  const { protocol, host, username, password } = new URL(url);
  const [user, pass] = [percentDecode(username), percentDecode(password)];
  return {
    servers: host,
    ...(pass ? { user, pass } : user && { token: user }),
    ...((tls || protocol === 'tls:') && { tls: tls ?? {} }),
  };
}

export async function openNats(settings: NatsSettings, name: string, log: Log): Promise<Broker> {
  const { connect, credsAuthenticator, PermissionViolationError } = await import('@nats-io/transport-node');
  const { url, prefix, credentials } = settings;
  const fail = (cause?: unknown): never => {
    throw unavailable('NATS', url, cause);
  };
  const connection = await connect({
    ...optionsOf(settings),
    ...(credentials && { authenticator: credsAuthenticator(await readFile(credentials)) }),
    name,
    timeout: 10_000,
    pingInterval: 5000,
    reconnectTimeWait: 250,
    // By default it gives up after ten tries, or after two refused logins.
    maxReconnectAttempts: -1,
    ignoreAuthErrorAbort: true,
  }).catch(fail);

  let connected = true;
  const unconfirmed = new Set<{ subject: string; refusal?: Error }>();
  void (async () => {
    for await (const status of connection.status()) {
      if (status.type === 'error') {
        const { error } = status;
        const subject = error instanceof PermissionViolationError && error.operation === 'publish' && error.subject;
        if (!subject) log.error(`NATS: ${error.message}`);
        for (const event of unconfirmed) if (event.subject === subject) event.refusal = error;
      }
      if (status.type !== 'disconnect' && status.type !== 'reconnect') continue;
      if (status.type === 'reconnect') log.info('NATS is back');
      else if (connected) log.warn(unavailable('NATS', url).message);
      connected = status.type === 'reconnect';
    }
  })();

  /** Resolves when the server has all that `send` wrote. While it is away, the client would drop that silently. */
  const confirmed = async (send?: () => void): Promise<void> => {
    if (!connected || connection.isClosed()) fail();
    send?.();
    await connection.flush().catch(fail);
  };

  return {
    async publish(topic, payload) {
      const event: { subject: string; refusal?: Error } = { subject: `${prefix}.${topic}` };
      unconfirmed.add(event);
      try {
        await confirmed(() => connection.publish(event.subject, payload));
        // A refusal arrives before the confirmation, but takes longer to get through the client.
        await nextTurn();
        if (event.refusal) throw event.refusal;
      } finally {
        unconfirmed.delete(event);
      }
    },
    async subscribe({ pattern, group, deliver, fail: end }) {
      // The client makes its subscriptions again when it reconnects, so one made during an outage is good too.
      const subscription = connection.subscribe(`${prefix}.${pattern}`, {
        queue: group,
        callback: (error, message) =>
          error ? end(error) : deliver(message.subject.slice(prefix.length + 1), message.data),
      });
      await confirmed().catch(() => {});
      return async () => {
        if (connected && !subscription.isClosed()) await subscription.drain().catch(() => {});
        subscription.unsubscribe();
      };
    },
    close: () => connection.close(),
  };
}
