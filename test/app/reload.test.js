import { once } from 'node:events';
import { renameSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createApp } from 'svc-supervisor';
import * as assert from 'uvu/assert';
import { Lines, start } from '../support/cli.js';
import { mod, project, write } from '../support/project.js';
import { cleanup, suite } from '../support/suite.js';
import { SAY, said, states } from './support.js';

const test = suite('live reload');
const SERVICE = 'return { n: () => ctx.config.n, app: () => ctx.app.config };';
const SCHEMA =
  "config: { '~standard': { version: 1, vendor: 'test', validate: (value) => (typeof (value.n ?? 0) === 'number' ? { value } : { issues: [{ path: ['n'], message: 'expected a number' }] }) } }";
const files = {
  'hot.js': mod(
    `ctx.onReload((now, before) => {
      say(before.n, 'to', now.n);
      if (now.n === 13 || (ctx.config.stubborn && now.n < before.n)) throw new Error('unlucky');
      if (now.n === 99) process.exit(1);
    }); ${SERVICE}`,
    SCHEMA,
    SAY,
  ),
  'cold.js': mod(`if (ctx.config.n === 13) throw new Error('unlucky'); ${SERVICE}`, SCHEMA),
};
const hot = (n, keys) => ({ module: './hot.js', ...keys, config: { n, ...keys?.config } });
const cold = (n, keys) => ({ module: './cold.js', config: { n }, ...keys });

/** An application in this process, for what needs no signal, watcher or command. */
async function open(modules, top = {}) {
  const dir = project({ ...files, 'svc.yaml': { ...top, modules } });
  const lines = new Lines();
  const log = (fields, msg) => lines.push({ ...fields, msg });
  const app = createApp(join(dir, 'svc.yaml'), { logger: { debug: log, info: log, warn: log, error: log } });
  cleanup(app.stop);
  await app.start();
  const threads = () =>
    new Map(
      app.status().modules.map(({ name, instances }) => [name, String(instances.map(({ threadId }) => threadId))]),
    );
  return {
    lines,
    service: app.service,
    values: (...names) => Promise.all(names.map((name) => app.service(name).n())),
    summary: () =>
      app
        .status()
        .modules.map(({ name, state }) => `${name} ${state}`)
        .join(', '),
    /** What a reload says that it did, and the modules whose threads it did change. */
    async change(next, nextTop = top) {
      const before = threads();
      lines.all.length = 0;
      write(dir, { 'svc.yaml': { ...nextTop, modules: next } });
      const told = await app.reload().then(
        ({ changes, ignored }) =>
          [...changes.map(({ action, module }) => `${action} ${module}`), ...ignored].join(', '),
        (error) => `${error.code} ${error.message}`,
      );
      return {
        told,
        touched: [...threads()].flatMap(([name, ids]) => (ids === before.get(name) ? [] : name)).join(' '),
      };
    },
  };
}

test('a change does the least', async () => {
  let modules = { a: hot(1, { replicas: 2 }), b: cold(1), c: cold(1, { dependsOn: ['b'] }) };
  const app = await open(modules);
  const change = (patch, top) => {
    modules = { ...modules, ...patch };
    return app.change(modules, top);
  };
  assert.equal(await change({}), { told: '', touched: '' });
  assert.equal(await change({ a: hot(2, { replicas: 2 }) }), { told: 'reload a', touched: '' });
  await app.lines.waitFor('said 1 to 2', 2);
  assert.equal(await change({ b: cold(2) }), { told: 'restart b', touched: 'b' });
  assert.equal(await app.values('a', 'a', 'b', 'c'), [2, 2, 2, 1]);
  assert.equal(await change({ a: hot(2) }), { told: 'scale a', touched: 'a' });
  assert.equal(await change({ a: hot(2, { env: { X: '1' } }) }), { told: 'restart a', touched: 'a' });
  assert.equal(await change({ b: cold(2, { stopTimeout: '9s' }) }), { told: 'update b', touched: '' });

  await app.service('b').app();
  assert.equal(await change({}, { config: { x: 1 } }), { told: 'reload a, restart b', touched: 'b' });
  for (const name of ['a', 'b', 'c']) assert.equal(await app.service(name).app(), { x: 1 });

  const fixed = { config: { x: 1 }, name: 'other', admin: 0, tracing: true, cluster: { nats: 'nats://127.0.0.1:1' } };
  assert.equal(await change({}, fixed), { told: 'admin, cluster, tracing, name', touched: '' });
  await app.lines.waitFor('"cluster" has changed, but keeps its old value until svc starts again');
});

test('modules that are switched, added and removed stop and start in order', async () => {
  const pair = (keys) => ({ x: cold(1), b: cold(1, { dependsOn: ['a'], ...keys }), a: cold(1, keys) });
  const app = await open(pair());
  const order = () => states(app, 'starting', 'running', 'stopping', 'stopped', 'disabled');
  assert.is((await app.change(pair({ enabled: false }))).told, 'stop b, stop a');
  assert.match(order(), /^b stopping, b stopped, a stopping, a stopped/);
  assert.is(
    (
      await app
        .service('a')
        .n()
        .catch((error) => error)
    ).code,
    'SVC_UNAVAILABLE',
  );
  assert.equal(await app.change(pair()), { told: 'start a, start b', touched: 'a b' });
  assert.is(order(), 'a starting, a running, b starting, b running');

  assert.equal(await app.change({ x: cold(1), c: cold(3) }), { told: 'stop b, stop a, start c', touched: 'c' });
  assert.is(order(), 'b stopping, b stopped, a stopping, a stopped, c starting, c running');
  assert.equal([app.summary(), await app.values('c')], ['x running, c running', [3]]);
});

test('an invalid change changes nothing, not even its valid half', async () => {
  const app = await open({ a: hot(1), b: cold(1) });
  const invalid = [
    [{ b: cold('two') }, /modules.b.config.n: expected a number/],
    [{ b: cold(1, { dependsOn: ['aa'] }) }, /no module is named "aa"/],
    [{ b: cold(1, { dependsOn: ['b'] }) }, /dependency cycle/],
    [{ b: { module: './missing.js' } }, /missing.js/],
  ];
  for (const [patch, message] of invalid) {
    const { told, touched } = await app.change({ a: hot(2), ...patch });
    assert.match(told, /^SVC_INVALID_MANIFEST/);
    assert.match(told, message);
    assert.equal([touched, await app.values('a', 'b')], ['', [1, 1]]);
  }
});

test('after a hook that throws or crashes, or a start that fails, the last good state is back', async () => {
  const good = { a: hot(1), stubborn: hot(1, { config: { stubborn: true } }), z: hot(1), b: cold(1), old: cold(1) };
  const app = await open(good);
  const { old: _, ...next } = {
    ...good,
    a: hot(2),
    stubborn: hot(2, { config: { stubborn: true } }),
    b: cold(2),
    fresh: cold(2),
  };
  const failures = [
    [{ z: hot(13) }, /onReload of module "z" failed: unlucky/],
    [{ z: hot(99) }, /onReload of module "z" failed: exited with code 1/],
    [{ fresh: cold(13) }, /module "fresh" failed in init: unlucky/],
    [{ b: cold(13) }, /module "b" failed in init.*: unlucky/],
  ];
  for (const [patch, message] of failures) {
    const { told, touched } = await app.change({ ...next, ...patch });
    assert.match(told, message);
    assert.match(told, /^SVC_RELOAD_FAILED .*\nThe last good state is back\.$/);
    assert.not(touched.split(' ').includes('a'));
    assert.equal(await app.values(...Object.keys(good)), [1, 1, 1, 1, 1]);
    assert.is(app.summary(), 'a running, stubborn running, z running, b running, old running');
  }
  assert.is((await app.change(next)).told, 'stop old, reload a, reload stubborn, restart b, start fresh');
});

test('a new config gives a failed module another try', async () => {
  const app = await open({ a: hot(1), b: cold(13, { essential: false }) });
  const again = await app.change({ a: hot(1), b: cold(13, { essential: false, env: { X: '1' } }) });
  assert.match(again.told, /unlucky\nThe last good state is back/);
  assert.is((await app.change({ a: hot(1), b: cold(2, { essential: false }) })).told, 'restart b');
  assert.equal(await app.values('b'), [2]);
});

test('with liveReload off, a dry run shows the plan, and svc reload or SIGHUP applies it', async () => {
  const manifest = (a, b, liveReload = false) => ({ 'svc.yaml': { liveReload, modules: { a: hot(a), b: cold(b) } } });
  const dir = project({ ...files, ...manifest(1, 1) });
  const app = await start(dir);
  write(dir, manifest(2, 2));
  assert.match((await app.run('reload', '--dry-run')).stdout, /^would reload +a +config changed\nwould restart +b /);
  assert.is(await app.call('b.n'), 1);
  assert.match((await app.run('reload')).stdout, /^reloaded +a +config changed\nrestarted +b /);

  write(dir, manifest(13, 2));
  const failed = await app.run('reload');
  assert.equal([failed.exitCode, /unlucky/.test(failed.stderr)], [1, true]);

  await app.run('stop', 'b');
  write(dir, manifest(3, 3, true));
  app.child.kill('SIGHUP');
  await app.waitFor(/reload a .* update b \(config changed, but "b" was stopped by request\)/);
  assert.is((await app.status('b')).state, 'stopped');
  await app.run('start', 'b');
  assert.is(await app.call('b.n'), 3);

  write(dir, manifest(4, 3, true));
  await app.waitFor('said 3 to 4');
  assert.equal(said(app), ['a 1 to 2', 'a 2 to 13', 'a 13 to 2', 'a 2 to 3', 'a 3 to 4']);
});

test("svc scale holds across reloads, until the manifest's own number changes", async () => {
  const manifest = (n, replicas) => ({ 'svc.yaml': { modules: { a: hot(n, { replicas }) } } });
  const dir = project({ ...files, ...manifest(1, 1) });
  const app = await start(dir);
  await app.run('scale', 'a', '3');
  const steps = [
    [1, 3],
    [2, 2],
    [1, 1],
  ];
  for (const [index, [written, running]] of steps.entries()) {
    write(dir, manifest(index + 2, written));
    await app.waitFor(/^reloaded: reload a/, index + 1);
    assert.is((await app.status('a')).instances.length, running);
  }
});

test('a remote source changes the application, and leaves its last values when it goes down', async () => {
  let served = { modules: { a: { config: { n: 2 } } } };
  const server = createServer((_, response) =>
    served ? response.end(JSON.stringify(served)) : response.writeHead(503).end(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanup(() => server.close().closeAllConnections());
  const sources = [{ url: `http://127.0.0.1:${server.address().port}/shop.json`, interval: '100ms' }];
  const dir = project({ ...files, 'svc.yaml': { sources, modules: { a: hot(1), b: cold(1) } } });
  const app = await start(dir);
  served = { modules: { a: { config: { n: 3 } }, b: { enabled: false } } };
  await app.waitFor(/^reloaded: stop b \(disabled\), reload a/);
  served = { modules: { a: { config: { n: 'x' } } } };
  await app.waitFor(/^not reloaded: .*expected a number/);
  served = { modules: { a: { config: { n: 4 } }, b: { enabled: false } } };
  await app.waitFor('said 3 to 4');
  served = undefined;
  await app.waitFor(/503/);
  assert.is((await app.run('reload')).stdout, 'nothing to change');
  assert.is(await app.call('a.n'), 4);
});

const text = (n) => `modules:\n  a: { module: ./hot.js, config: { n: ${n} } }\n`;
const reaches = (app, n) => app.waitFor(new RegExp(`^said \\d+ to ${n}$`));

test('however the manifest is saved, the last valid content wins', async () => {
  const dir = project({ ...files, 'svc.yaml': text(1) });
  const file = join(dir, 'svc.yaml');
  const app = await start(dir);
  for (const n of [2, 3]) {
    write(dir, { 'svc.yaml~': text(n) });
    renameSync(`${file}~`, file);
    await reaches(app, n);
  }

  rmSync(file);
  await app.waitFor(/^not reloaded: .*svc.yaml/);
  write(dir, { 'svc.yaml': text(4) });
  await reaches(app, 4);

  write(dir, { 'svc.yaml': text(5) });
  await sleep(20);
  write(dir, { 'svc.yaml': text(6) });
  await reaches(app, 6);

  write(dir, { 'svc.yaml': text(77).slice(0, -6) });
  await app.waitFor(/^not reloaded: svc.yaml:\d+:\d+/);
  assert.is(await app.call('a.n'), 6);
  write(dir, { 'svc.yaml': text(8) });
  await app.waitFor('said 6 to 8');
  assert.is(states(app, 'starting'), 'a starting');
});

test('a link that is swapped above the manifest is followed, each time', async () => {
  const dir = project(files);
  const publish = (n) => {
    write(dir, { [`..v${n}/svc.yaml`]: text(n) });
    symlinkSync(`..v${n}`, join(dir, '..data_tmp'));
    renameSync(join(dir, '..data_tmp'), join(dir, '..data'));
    rmSync(join(dir, `..v${n - 1}`), { recursive: true, force: true });
  };
  publish(1);
  symlinkSync('..data/svc.yaml', join(dir, 'svc.yaml'));
  const app = await start(dir);
  for (const n of [2, 3]) {
    publish(n);
    await reaches(app, n);
  }
  assert.is(await app.call('a.n'), 3);
});

test.run();
