import { once } from 'node:events';
import { join } from 'node:path';
import { execa } from 'execa';
import pino from 'pino';
import { createApp } from 'svc-supervisor';
import * as assert from 'uvu/assert';
import { environment, Lines } from '../support/cli.js';
import { mod, project, root, write } from '../support/project.js';
import { cleanup, suite } from '../support/suite.js';

const test = suite('createApp');
const rejection = (promise) => promise.then(assert.unreachable, (error) => error);

const files = {
  'svc.yaml': { name: 'shop', modules: { store: { module: './store.js', restart: { max: 1 } } } },
  'store.js': mod(`ctx.log.info({ rows: 3 }, 'opened');
    return { config: () => ctx.config, die: () => process.exit(7), async *count() { yield 1; yield 2; } };`),
};

function open(manifest, options) {
  const lines = new Lines();
  const logger = pino({}, { write: (text) => lines.push(JSON.parse(text)) });
  const app = createApp(manifest, { logger, ...options });
  cleanup(app.stop);
  return { app, lines };
}

test('init starts nothing; start, reload and stop tell of each step', async () => {
  const dir = project(files);
  const { app, lines } = open(join(dir, 'svc.yaml'), { env: 'staging' });
  const events = [];
  for (const type of ['state', 'ready', 'reload', 'stopping', 'stopped']) {
    app.on(type, (event) => events.push(event.state ?? type));
  }
  app.on('ready', () => {
    throw new Error('a careless listener');
  });
  assert.is(app.status().state, 'idle');
  await app.init();
  assert.equal([app.status().name, app.status().env, app.status().modules[0].state], ['shop', 'staging', 'waiting']);
  assert.equal(lines.all, []);
  assert.match((await rejection(app.reload())).message, /has not been started/);

  await Promise.all([app.start(), app.start()]);
  assert.ok(app.status().healthy);
  await lines.waitFor({ module: 'store', rows: 3, msg: 'opened' });
  await lines.waitFor(/a listener for "ready" threw: Error: a careless listener/);

  write(dir, { 'svc.staging.yaml': { modules: { store: { config: { size: 2 } } } } });
  assert.equal((await app.reload()).changes, [{ module: 'store', action: 'restart', reason: 'config changed' }]);
  assert.equal(await app.service('store').config(), { size: 2 });
  assert.equal(await app.stop(), { exitCode: 0 });
  const restart = 'stopping starting running';
  assert.is(events.join(' '), `starting running ready ${restart} reload stopping stopping stopped stopped`);
  assert.is(app.status().state, 'stopped');
  assert.is((await rejection(app.start())).code, 'SVC_STOPPED');
});

test('calls and streams that come before the start wait for it', async () => {
  const { app } = open(undefined, { cwd: project(files) });
  const store = app.service('store');
  const config = store.config();
  const counted = (async () => {
    const seen = [];
    for await (const number of store.count()) seen.push(number);
    return seen;
  })();
  await app.start();
  assert.equal([await config, await counted], [{}, [1, 2]]);
});

test('a module that fails for good ends the application, and the events say how', async () => {
  const { app } = open(undefined, { cwd: project(files) });
  const crashes = [];
  app.on('crash', ({ module, exitCode, nextTry }) => crashes.push([module, exitCode, nextTry]));
  const stopped = once(app, 'stopped');
  await app.start();
  for (const _ of [1, 2]) assert.is((await rejection(app.service('store').die())).code, 'SVC_CRASHED');
  assert.is((await stopped)[0].exitCode, 1);
  assert.equal(crashes, [
    ['store', 7, 0],
    ['store', 7, null],
  ]);
  assert.equal(await app.stop(), { exitCode: 1 });
});

test('a stop may come at any moment of the start', async () => {
  const cwd = project({ ...files, 'slow.js': mod('await new Promise((go) => (ctx.signal.onabort = go));') });
  const moments = [() => {}, (app) => app.init(), (app) => once(app, 'state')];
  for (const moment of moments) {
    const { app } = open({ modules: { slow: './slow.js' } }, { cwd });
    const starting = rejection(app.start());
    const call = rejection(app.service('slow').anything());
    await moment(app);
    assert.equal(await app.stop(), { exitCode: 0 });
    assert.equal([(await starting).code, (await call).code], ['SVC_STOPPED', 'SVC_UNAVAILABLE']);
  }
});

test('bad input is refused with its cause', async () => {
  const cwd = project(files);
  const invalid = await rejection(
    open({ modules: { a: { module: './store.js', dependsOn: ['b'] } } }, { cwd }).app.start(),
  );
  assert.equal(
    [invalid.code, invalid.message],
    ['SVC_INVALID_MANIFEST', 'modules.a.dependsOn: no module is named "b".'],
  );
  assert.match((await rejection(open('missing.yaml', { cwd }).app.init())).message, 'missing.yaml');
  assert.match(
    (await rejection(open(undefined, { cwd, env: 'prod' }).app.init())).message,
    /env: expected .*, got "prod"/,
  );
  assert.throws(() => createApp('svc.yaml', { logger: console.log }), /logger must have the methods/);
  assert.throws(() => createApp('svc.yaml', { only: 'store' }), /only must be an array/);
  assert.throws(() => createApp(null), /a path, a URL or an object/);
});

test('it installs no signal handler, never exits, and holds nothing open afterwards', async () => {
  const cwd = project({
    ...files,
    'bad.js': mod('process.exit(3);'),
    'main.js': `import { createApp } from 'svc-supervisor';
      const handlers = () => ['SIGTERM', 'SIGINT', 'SIGHUP', 'uncaughtException', 'unhandledRejection'].filter((name) => process.listenerCount(name));
      createApp();
      const app = createApp({ modules: { store: './store.js', apart: { module: './store.js', isolation: 'process' }, sleeper: { command: 'sleep 600' } } });
      await app.start();
      console.error('handlers:', handlers().length);
      await app.stop();
      await createApp({ modules: { bad: './bad.js' } }).start().catch((error) => console.error(error.code));
      process.on('beforeExit', () => console.error('exit code:', process.exitCode));`,
  });
  const { stdout, stderr } = await execa(process.execPath, ['main.js'], {
    cwd,
    env: environment(cwd),
    timeout: 90_000,
  });
  assert.is(stderr, 'handlers: 0\nSVC_START_FAILED\nexit code: undefined');
  assert.ok(stdout.split('\n').some((text) => JSON.parse(text).msg === 'opened'));
});

test('events and services are typed', async () => {
  const compilerOptions = { strict: true, module: 'nodenext', noEmit: true, skipLibCheck: true, types: ['node'] };
  const cwd = project(
    {
      'tsconfig.json': { compilerOptions },
      'main.ts': `import { createApp, defineModule } from 'svc-supervisor';
        import { testApp } from 'svc-supervisor/testing';
        const store = defineModule({ init: () => ({ get: (id: number) => String(id) }) });
        const app = createApp({ modules: { store: './store.ts' } }, { logger: console });
        app.on('crash', (report) => report.nextTry?.toFixed()).once('state', ({ state }) => state === 'backoff');
        // @ts-expect-error
        app.on('crashed', () => {});
        // @ts-expect-error
        app.on('ready', (event) => event.module);
        // @ts-expect-error
        createApp({ modulez: {} });
        await using tested = await testApp('svc.yaml');
        export const row: string = await tested.service<typeof store>('store').get(1);
        // @ts-expect-error
        tested.service<typeof store>('store').get('1');
        // @ts-expect-error
        app.service<typeof store>('store').put(1);`,
    },
    ['@types/node'],
  );
  const result = await execa(process.execPath, [join(root, 'node_modules/typescript/bin/tsc')], { cwd, reject: false });
  assert.equal([result.stdout, result.exitCode], ['', 0]);
});

test.run();
