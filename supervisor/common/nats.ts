import { readFile } from 'node:fs/promises';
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

/** Connects with the cluster's credentials and TLS. The connection reconnects for ever, unless `options` differ. */
export async function connectNats(
  cluster: ClusterSettings,
  options: NodeConnectionOptions = {},
): Promise<NatsConnection> {
  const { connect, credsAuthenticator } = await importPeer(
    'A cluster',
    ['@nats-io/transport-node'],
    () => import('@nats-io/transport-node'),
  );
  const servers = cluster.nats.map((server) => server.replace(LOGIN, ''));
  const tls = cluster.tls ?? (servers.some((server) => server.startsWith('tls://')) ? {} : undefined);
  try {
    return await connect({
      servers,
      maxReconnectAttempts: -1,
      ...loginOf(cluster),
      ...(cluster.credentials && { authenticator: credsAuthenticator(await readFile(cluster.credentials)) }),
      ...(tls && { tls: { caFile: tls.ca, certFile: tls.cert, keyFile: tls.key } }),
      ...options,
    });
  } catch (error) {
    const message = `cannot connect to NATS at ${servers.join(', ')}: ${messageOf(error) || 'connection refused'}`;
    throw new SvcError('SVC_UNAVAILABLE', message, { cause: error });
  }
}
