import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { connect, nkeys } from '@nats-io/transport-node';
import { eventBus } from 'svc-supervisor/modules/eventbus';
import * as assert from 'uvu/assert';
import { project } from '../../support/project.js';
import { startNats } from '../../support/servers.js';
import { boot, collect, fails, serverSuite } from '../support.js';
import { drain, eventBusSuite } from './suite.js';

const test = serverSuite('svc:eventbus with NATS', 'nats-server');
const server = test.shared(startNats);
eventBusSuite(test, async () => ({ url: (await server()).url }));

async function open(config, options) {
  const app = await boot({ bus: { module: 'svc:eventbus', config, ...options } });
  return { app, bus: eventBus(app.service('bus')) };
}

const heard = async (subscription) => (await drain(subscription)).map(({ topic, data }) => [topic, data]);

test('publishing fails clearly while the server is down, and subscriptions come back with it', async () => {
  const nats = await startNats();
  const { app, bus } = await open({ url: nats.url });
  const down = new RegExp(`NATS at 127.0.0.1:${nats.port} is unavailable`);
  const before = await bus.subscribe('a');
  nats.pause();
  const unconfirmed = fails(bus.publish('a', 'unconfirmed'), down);
  await Promise.all([nats.kill(), unconfirmed, app.lines.waitFor(down)]);
  assert.is((await fails(bus.publish('a', 'lost'), down)).code, 'SVC_UNAVAILABLE');
  const during = await bus.subscribe('a');
  await fails(open({ url: nats.url }), down);

  await nats.start();
  await app.lines.waitFor('NATS is back');
  await bus.publish('a', 'back');
  assert.equal([await heard(before), await heard(during)], [[['a', 'back']], [['a', 'back']]]);
  assert.is(app.status().modules[0].restarts, 0);
});

test('the prefix joins replicas and applications, and other programs can publish JSON', async () => {
  const { url } = await server();
  const [one, two, apart] = [
    await open({ url, prefix: 'all' }, { replicas: 2 }),
    await open({ url, prefix: 'all' }),
    await open({ url }),
  ];
  const [joined, outside] = [await one.bus.subscribe('>'), await apart.bus.subscribe('>')];
  await two.bus.publish('from.svc', 1n);
  const other = await connect({ servers: url });
  other.publish('all.from.other', 'not JSON');
  other.publish('all.from.other', '{"n":1}');
  await other.drain();
  assert.equal(await heard(joined), [
    ['from.svc', 1n],
    ['from.other', { n: 1 }],
  ]);
  assert.equal(await heard(outside), []);
  await one.app.lines.waitFor(/skipped an event/);
});

test('it logs in over TLS, and reports what the server forbids', async () => {
  const dir = project();
  const [cert, key] = [join(dir, 'cert.pem'), join(dir, 'key.pem')];
  const request =
    'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'ignore' });
  const { port } = await startNats({
    args: ['--tls', '--tlscert', cert, '--tlskey', key],
    config:
      'authorization { users: [{ user: me, password: "p@ss", permissions: { publish: "p.ok", subscribe: "p.ok" } }] }',
  });
  const as = (password) => open({ url: `tls://me:${password}@127.0.0.1:${port}`, prefix: 'p', tls: { ca: cert } });
  assert.not.match((await fails(as('hunter2'), /Authorization/)).message, 'hunter2');
  const { bus } = await as('p%40ss');
  const allowed = await bus.subscribe('ok');
  await fails(bus.subscribe('secret').then(collect), /Permissions Violation for Subscription/);
  await Promise.all([fails(bus.publish('secret'), /Permissions Violation for Publish/), bus.publish('ok', 1)]);
  assert.equal(await heard(allowed), [['ok', 1]]);
});

test('it logs in with a token, or with a credentials file', async () => {
  const byToken = await startNats({ args: ['--auth', 's3cret'] });
  const user = nkeys.createUser();
  const byKey = await startNats({ config: `authorization { users: [{ nkey: ${user.getPublicKey()} }] }` });
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  const creds = block('NATS USER JWT', 'a.b.c') + block('USER NKEY SEED', Buffer.from(user.getSeed()));
  const credentials = join(project({ 'user.creds': creds }), 'user.creds');
  await fails(open({ url: byKey.url }), /Authorization/);
  for (const config of [{ url: byToken.url.replace('//', '//s3cret@') }, { url: byKey.url, credentials }]) {
    const { bus } = await open(config);
    const subscription = await bus.subscribe('in');
    await bus.publish('in', 1);
    assert.equal(await heard(subscription), [['in', 1]]);
  }
});

test.run();
