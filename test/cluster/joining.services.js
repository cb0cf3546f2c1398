import { join } from 'node:path';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import { execa } from 'execa';
import * as assert from 'uvu/assert';
import { mod, project } from '../support/project.js';
import { cleanup } from '../support/suite.js';
import { clusterSuite, site } from './support.js';

const test = clusterSuite('joining a cluster');

async function client({ url }) {
  const connection = await connect({ servers: url, reconnect: false });
  cleanup(() => connection.close());
  return connection;
}

test('a module waits for a remote dependency, also while the server is down, and status shows both', async () => {
  const { boot, machine, nats } = await site();
  await nats.kill();
  const driver = boot('front', 'driver');
  await driver.waitFor(/cannot connect to NATS.*Trying again/);
  await driver.waitFor('waiting for module "worker" on another machine');
  const before = await driver.status();
  assert.equal(
    before.modules.map(({ name, state, remote }) => [name, state, Boolean(remote)]),
    [
      ['worker', 'waiting', true],
      ['driver', 'waiting', false],
    ],
  );
  await nats.start();
  await machine('a', 'worker');
  await driver.waitFor({ event: 'ready' });
  assert.equal(await driver.call('driver.call', 'work', 1), { machine: 'a', n: 1 });
  assert.equal(await driver.call('worker.work', 2), { machine: 'a', n: 2 });
  assert.is((await driver.status('worker')).state, 'running');
  assert.match((await driver.run('status')).stdout, /worker.*remote/);
  const refused = await driver.run('stop', 'worker');
  assert.ok(refused.exitCode > 0);
  assert.match(refused.stderr, 'another machine');
});

test('a machine that is still waiting shuts down cleanly', async () => {
  const driver = (await site()).boot('front', 'driver');
  await driver.waitFor('waiting for module "worker" on another machine');
  assert.is(await driver.stop(), 0);
});

test('local calls stay local; subjects carry the name and environment, and messages a version', async () => {
  const { machine, nats } = await site();
  const spy = await client(nats);
  const seen = [];
  spy.subscribe('>', { callback: (_, { subject, data }) => seen.push({ subject, version: data[0] }) });
  await spy.flush();
  const staging = { SVC_ENV: 'staging' };
  const [both] = await Promise.all([machine('both', 'driver,worker', staging), machine('other', 'worker', staging)]);
  assert.equal(await both.call('driver.spread', 100), { both: 100 });
  await spy.flush();
  assert.not(seen.some(({ subject }) => subject.includes('.call.')));

  await machine('stranger', 'worker', { SVC_ENV: 'production' });
  const front = await machine('front', 'driver', staging);
  assert.not('stranger' in (await front.call('driver.spread', 500)));
  await spy.flush();
  assert.ok(seen.some(({ subject }) => subject === 'svc.plant.staging.v1.call.worker'));
  assert.ok(
    seen.every(({ subject, version = 1 }) => /^svc\.plant\.(staging|production)\./.test(subject) && version === 1),
  );

  spy.publish('svc.plant.staging.presence', Buffer.from([2, 0, 0, 0, 0, 0]), { reply: 'svc.plant.staging.machine.x' });
  await front.waitFor(/speaks version 2 of the cluster protocol/);
  for (const subject of ['presence', 'v1.call.worker', 'v1.call.driver']) {
    for (const bytes of [[], [1], [1, 0, 0, 0, 0, 0, 255, 255]]) {
      spy.publish(`svc.plant.staging.${subject}`, Buffer.from(bytes), { reply: 'nonsense.1' });
    }
  }
  await spy.flush();
  assert.is((await front.call('driver.call', 'work', 1)).n, 1);
  for (const app of [front, both]) assert.equal(app.lines.filter({ event: 'crash' }), []);
});

test('a payload over the limit of the server is split', async () => {
  const { machine } = await site({ server: { config: 'max_payload: 4096' } });
  const [driver] = await Promise.all([machine('front', 'driver'), machine('a', 'worker')]);
  const text = 'abcdefg'.repeat(10_000);
  assert.is(await driver.call('driver.call', 'echo', text), text);
});

test('credentials, a permission for the application alone, and TLS with a client certificate', async () => {
  const keys = project();
  const request = ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-days', '1'];
  const names = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'];
  await execa('openssl', [...request, ...names, '-keyout', 'key.pem', '-out', 'cert.pem'], { cwd: keys });
  const [cert, key] = [join(keys, 'cert.pem'), join(keys, 'key.pem')];
  const config = `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${cert}", verify: true }
authorization { users: [{ user: plant, password: sesame, permissions: {
  publish: "svc.plant.development.>", subscribe: "svc.plant.development.>" } }] }`;
  const cluster = { user: 'plant', password: '${NATS_PASSWORD}', tls: { ca: cert, cert, key } };
  const { machine, boot } = await site({ server: { config }, cluster });
  const env = { NATS_PASSWORD: 'sesame' };
  const [driver] = await Promise.all([machine('front', 'driver', env), machine('a', 'worker', env)]);
  assert.is((await driver.call('driver.call', 'work', 1)).machine, 'a');

  const wrong = boot('wrong', 'worker', { NATS_PASSWORD: 'barley' });
  assert.is(await wrong.exited, 1);
  await wrong.waitFor(/cannot connect to NATS.*Authorization/);
  assert.not(/barley|sesame/.test(JSON.stringify([wrong.lines.all, driver.lines.all])));
});

test('one change in a bucket reloads a module on every machine, and another disables it', async () => {
  const { machine, nats } = await site({ top: { sources: [{ nats: 'settings' }] }, modules: { driver: undefined } });
  const bucket = await new Kvm(await client(nats)).create('settings');
  const machines = await Promise.all(['a', 'b'].map((name) => machine(name, 'worker')));
  await bucket.put('modules.worker.config.greeting', 'hello');
  for (const app of machines) await app.waitFor('greeting is hello');
  await bucket.put('modules.worker.enabled', 'false');
  for (const app of machines) await app.waitFor({ module: 'worker', state: 'disabled' });
});

test('shared values, optional services and isolation: process reach across machines', async () => {
  const files = {
    'source.js': mod("ctx.share({ region: 'north' }); return { ping: () => 'pong' };"),
    'extra.js': mod('return { ping: () => 1 };'),
    'user.js': mod(
      'return { look: async () => [ctx.shared.region, await ctx.services.source.ping(), ctx.services.extra !== undefined] };',
      "uses: { source: required('source'), extra: optional('extra') }",
    ),
  };
  const isolation = 'process';
  const modules = {
    source: { module: './source.js', isolation },
    extra: './extra.js',
    user: { module: './user.js', isolation },
  };
  const { machine } = await site({ files, modules });
  const [user] = await Promise.all([machine('u', 'user'), machine('s', 'source')]);
  assert.equal(await user.call('user.look'), ['north', 'pong', false]);
  await machine('e', 'extra');
  await user.waitFor({ module: 'extra', state: 'running' });
  assert.equal(await user.call('user.look'), ['north', 'pong', true]);
});

test.run();
