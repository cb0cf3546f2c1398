import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { testApp } from 'svc-supervisor/testing';
import * as assert from 'uvu/assert';
import { environment } from '../support/cli.js';
import { freePort, mod, project, write } from '../support/project.js';
import { cleanup, suite } from '../support/suite.js';

const test = suite('testApp');
const rejection = (promise) => promise.then(assert.unreachable, (error) => error);

const shop = {
  'svc.yaml': { modules: { store: './store.js', orders: { module: './orders.js', config: { limit: 5, tax: 1 } } } },
  'svc.test.yaml': { modules: { orders: { config: { tax: 2 } } } },
  'store.js': mod(
    `const rows = new Map();
    ctx.onSetupTest(() => rows.set('seed', 'seeded'));
    ctx.onStop(() => ctx.log.info('store closed'));
    ctx.provide('index', { size: () => rows.size });
    return { get: (key) => rows.get(key), put: (key, value) => void rows.set(key, value), hang: () => new Promise(() => {}) };`,
    "provides: { index: 'counts' }",
  ),
  'orders.js': mod(
    `ctx.onStop(() => console.log('orders closed'));
    return {
      find: (key) => ctx.services.store.get(key),
      size: () => ctx.services.index.size(),
      about: () => ({ config: ctx.config, env: ctx.app.env }),
      say: (text) => ctx.log.warn({ order: 7 }, text),
      async *all() { yield* ctx.services.store.scan(); },
    };`,
    "uses: { store: required('store', { methods: ['get'] }), index: required('index') }",
  ),
};

async function open(manifest, options) {
  const app = await testApp(manifest, options);
  cleanup(app.stop);
  return app;
}

test('runs real workers in the test environment, with config above every layer', async () => {
  const dir = project({ ...shop, '.env': 'SVC_ORDERS__LIMIT=6\nSVC_ENV=production' });
  const app = await open(join(dir, 'svc.yaml'), { config: { orders: { limit: 9 } } });
  assert.is(await app.service('orders').find('seed'), 'seeded');
  assert.equal(await app.service('orders').about(), { config: { limit: 9, tax: 2 }, env: 'test' });
  assert.ok(app.status().modules.every(({ instances }) => instances[0].threadId > 0));
  assert.is((await rejection(app.service('stor').get())).code, 'SVC_UNKNOWN_SERVICE');

  write(dir, { 'svc.test.yaml': { modules: { orders: { config: { tax: 3 } } } } });
  await app.reload();
  assert.equal((await app.service('orders').about()).config, { limit: 9, tax: 3 });
});

test('captures logs, the last lines of a stop included', async () => {
  const app = await open(pathToFileURL(join(project(shop), 'svc.yaml')));
  const waiting = app.waitForLog(/hel+o/g);
  await app.service('orders').say('hello');
  const { module, level, order } = await waiting;
  assert.equal({ module, level, order }, { module: 'orders', level: 40, order: 7 });
  assert.is(await app.waitForLog('hell'), await app.waitForLog((line) => line.order === 7));
  assert.match((await rejection(app.waitForLog('never', { timeout: 1 }))).message, /no log line matched "never"/);

  const unanswered = rejection(app.waitForLog('never'));
  assert.equal(await app.stop(), { exitCode: 0 });
  assert.equal(await app.stop(), { exitCode: 0 });
  assert.is((await unanswered).code, 'SVC_STOPPED');
  const closed = app.logs.map((line) => line.msg).filter((text) => text.endsWith('closed'));
  assert.equal(closed, ['orders closed', 'store closed']);
  assert.is((await rejection(app.service('orders').about())).code, 'SVC_UNAVAILABLE');
});

test('a fake stands in for a module that is never loaded, and shares state with the test', async () => {
  class FakeStore {
    asked = [];
    get(key) {
      if (key === 'bad') throw Object.assign(new Error('no such row'), { code: 'E_ROW' });
      return this.asked.push(key);
    }
    async *scan() {
      yield* this.asked;
    }
  }
  const store = new FakeStore();
  const cwd = project({ ...shop, 'store.js': 'throw new Error("loaded")' });
  const app = await open('svc.yaml', { cwd, replace: { store, index: { size: () => 42 } } });
  const orders = app.service('orders');
  assert.equal([await orders.find('a'), await orders.size(), store.asked], [1, 42, ['a']]);
  assert.is((await rejection(orders.find('bad'))).code, 'E_ROW');
  const streamed = [];
  for await (const key of orders.all()) streamed.push(key);
  assert.equal(streamed, ['a']);
  assert.match((await rejection(app.crash('store'))).message, /is a fake/);
  assert.equal(await app.stop(), { exitCode: 0 });
});

test('a fake may stand for one service of several, or for a program', async () => {
  const modules = {
    redis: { command: ['no-such-program'] },
    store: { module: './store.js', dependsOn: ['redis'] },
    orders: './orders.js',
  };
  const app = await open({ modules }, { cwd: project(shop), replace: { index: { size: () => 42 }, redis: {} } });
  assert.equal([await app.service('orders').find('seed'), await app.service('orders').size()], ['seeded', 42]);
});

test('crash ends a module without its stop hooks, and the same proxy reaches the next one', async () => {
  const app = await open(undefined, { cwd: project(shop) });
  const store = app.service('store');
  const inFlight = rejection(store.hang());
  await store.put('key', 'value');
  await app.crash('store');
  assert.is((await inFlight).code, 'SVC_CRASHED');
  assert.equal([await store.get('key'), await app.service('orders').find('seed')], [undefined, 'seeded']);
  assert.is(app.status().modules[0].restarts, 1);
  assert.not(app.logs.some((line) => line.msg === 'store closed'));
  assert.match((await rejection(app.crash('stor'))).message, /Did you mean "store"/);

  await app.crash('store');
  await app.crash('store');
  assert.is(await store.get('seed'), 'seeded');
  assert.is(app.status().modules[0].restarts, 3);
});

test('several run at once, and share nothing', async () => {
  const cwd = project(shop);
  write(cwd, {
    'svc.test.yaml': { admin: await freePort(), cluster: { nats: `nats://127.0.0.1:${await freePort()}` } },
  });
  const apps = await Promise.all([1, 2, 3].map((limit) => open('svc.yaml', { cwd, config: { orders: { limit } } })));
  await Promise.all(apps.map((app, index) => app.service('store').put('who', index)));
  await apps[0].stop();
  const seen = apps.slice(1).map(async (app) => {
    const orders = app.service('orders');
    return [await orders.find('who'), (await orders.about()).config.limit];
  });
  assert.equal(await Promise.all(seen), [
    [1, 2],
    [2, 3],
  ]);
  assert.not(existsSync(join(cwd, 'svc.sock')));
});

test('a start that fails says why, and keeps the logs', async () => {
  const cwd = project({ ...shop, 'bad.js': mod("console.log('last words'); throw new Error('no disk');") });
  const failed = await rejection(testApp({ modules: { bad: './bad.js' } }, { cwd }));
  assert.is(failed.code, 'SVC_START_FAILED');
  assert.match(failed.message, /"bad" failed in init: no disk/);
  assert.ok(failed.logs.some((line) => line.msg === 'last words'));

  const message = async (options) => (await rejection(testApp('svc.yaml', { cwd, ...options }))).message;
  assert.match(await message({ replace: { store: {}, index: {} } }), /needs "get" of service "store"/);
  assert.match(await message({ replace: { store: undefined } }), /replace\.store must be an object/);
  assert.match(await message({ config: { order: { limit: 1 } } }), /no module is named "order". Did you mean "orders"/);
  assert.match(await message({ confg: {} }), /no option "confg". Did you mean "config"/);
});

const runners = {
  'node:test': "import { test } from 'node:test';",
  uvu: "import { test } from 'uvu'; setImmediate(test.run);",
};
for (const [runner, preamble] of Object.entries(runners)) {
  test(`under ${runner} it prints nothing and leaves nothing open`, async () => {
    const modules = {
      store: { module: './store.js', isolation: 'process' },
      orders: { module: './orders.js', standby: true },
      sleeper: { command: ['sleep', '600'] },
    };
    const source = `${preamble}
      import assert from 'node:assert/strict';
      import { testApp } from 'svc-supervisor/testing';
      test('orders', async () => {
        const app = await testApp('svc.yaml', { replace: { index: { size: () => 1 } } });
        await app.crash('orders');
        assert.equal(await app.service('orders').find('seed'), 'seeded');
        await app[Symbol.asyncDispose]();
        await assert.rejects(testApp({ modules: { orders: './orders.js' } }), { code: 'SVC_INVALID_MANIFEST' });
        process.on('beforeExit', () => console.log('the event loop is empty'));
      });`;
    const cwd = project({ ...shop, 'svc.yaml': { modules }, 'app.test.js': source }, ['uvu']);
    const args = runner === 'uvu' ? ['app.test.js'] : ['--test', 'app.test.js'];
    const { all } = await execa(process.execPath, args, { cwd, env: environment(cwd), all: true, timeout: 90_000 });
    assert.match(all, 'the event loop is empty');
    assert.not.match(all, /closed|running/);
  });
}

test.run();
