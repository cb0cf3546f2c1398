import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import type { NatsConnection, NodeConnectionOptions } from '@nats-io/transport-node';
import type { ClusterSettings } from '../manifest/types.ts';
import { messageOf, SvcError } from './errors.ts';
import { importPeer } from './peer.ts';

const LOGIN = /(?<=^|:\/\/)([^/]*)@/;

/** The client ignores `user:password@` and `token@` in a URL, though other NATS tools take them. */
function loginOf({ nats, user, password, token }: ClusterSettings): NodeConnectionOptions {
  if (user || token) return { user, pass: password, token };
  const login = nats.map((server) => server.match(LOGIN)?.[1]).find(Boolean);
  if (!login) return {};
  const [name, ...rest] = login.split(':').map((part) => percentDecode(part));
  return rest.length > 0 ? { user: name, pass: rest.join(':') } : { token: name };
}

/** The client leaves its socket open when a server never greets it, which would keep the process alive. */
async function withoutLeaks(dial: () => Promise<NatsConnection>, signal?: AbortSignal): Promise<NatsConnection> {
  const dialling = new AsyncLocalStorage<true>();
  const sockets: Socket[] = [];
  const note = (message: unknown): void => {
    if (dialling.getStore()) sockets.push((message as { socket: Socket }).socket);
  };
  const destroy = (): void => {
    for (const socket of sockets) socket.destroy();
  };
  signal?.throwIfAborted();
  signal?.addEventListener('abort', destroy);
  subscribe('net.client.socket', note);
  try {
    return await dialling.run(true, dial);
  } catch (error) {
    destroy();
    throw error;
  } finally {
    signal?.removeEventListener('abort', destroy);
    unsubscribe('net.client.socket', note);
    dialling.disable();
  }
}

/** Connects with the cluster's credentials and TLS. The connection reconnects for ever, unless `options` differ. */
export async function connectNats(
  cluster: ClusterSettings,
  options: NodeConnectionOptions = {},
  signal?: AbortSignal,
): Promise<NatsConnection> {
  const { connect, credsAuthenticator } = await importPeer(
    'A cluster',
    ['@nats-io/transport-node'],
    () => import('@nats-io/transport-node'),
  );
  const servers = cluster.nats.map((server) => server.replace(LOGIN, ''));
  const tls = cluster.tls ?? (servers.some((server) => server.startsWith('tls://')) ? {} : undefined);
  try {
    const settings = {
      servers,
      maxReconnectAttempts: -1,
      ...loginOf(cluster),
      ...(cluster.credentials && { authenticator: credsAuthenticator(await readFile(cluster.credentials)) }),
      ...(tls && { tls: { caFile: tls.ca, certFile: tls.cert, keyFile: tls.key } }),
      ...options,
    };
    return await withoutLeaks(() => connect(settings), signal);
  } catch (error) {
    const message = `cannot connect to NATS at ${servers.join(', ')}: ${messageOf(error) || 'connection refused'}`;
    throw new SvcError('SVC_UNAVAILABLE', message, { cause: error });
  }
}
