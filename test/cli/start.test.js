import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import * as assert from 'uvu/assert';
import { bin, launch, start, svc } from '../support/cli.js';
import { freePort, mod, project, write } from '../support/project.js';
import { cleanup, suite } from '../support/suite.js';

const test = suite('svc start and svc stop');
const FS = "import { appendFileSync, openSync } from 'node:fs';";
const one = (source, keys = {}, top = {}) =>
  project({ 'svc.yaml': { name: 'app', ...top, modules: { a: { module: './a.js', ...keys } } }, 'a.js': source });
const hangingStop = () =>
  one(
    mod("ctx.onStop(() => { ctx.log.info('hanging'); return new Promise(() => {}); });"),
    { stopTimeout: '10m' },
    { shutdownTimeout: '10m' },
  );

test('a second start is refused before it runs any module, and a killed one is recovered from', async () => {
  const dir = one(mod('', '', `${FS} appendFileSync('loads', 'x');`));
  const first = await start(dir);
  const second = await svc(dir, ['start']);
  assert.is(second.exitCode, 1);
  assert.match(second.stderr, 'already running');
  assert.is(readFileSync(join(dir, 'loads'), 'utf8'), 'x');
  assert.is((await first.status()).pid, first.child.pid);

  await first.stop('SIGKILL');
  assert.is((await first.run('status')).exitCode, 3);
  const racers = [launch(dir), launch(dir), launch(dir)];
  const won = await Promise.all(
    racers.map((app) => app.waitFor(({ event, msg }) => event === 'ready' || /already running/.test(msg))),
  );
  const winners = racers.filter((_, index) => won[index].event === 'ready');
  assert.is(winners.length, 1);
  assert.is((await first.status()).pid, winners[0].child.pid);
  assert.is(readFileSync(join(dir, 'loads'), 'utf8'), 'xx');
  assert.is(await winners[0].stop(), 0);
  assert.not.ok(existsSync(join(dir, 'svc.sock')));
});

test('without SVC_SOCKET it is found from a subfolder, and with its manifest broken or deleted', async () => {
  const dir = one(mod());
  const env = { SVC_SOCKET: '', XDG_RUNTIME_DIR: dir };
  const app = await start(dir, [], { env });
  mkdirSync(join(dir, 'sub'));
  write(dir, { 'svc.yaml': '{{{' });
  assert.is((await svc(join(dir, 'sub'), ['health'], { env })).stdout, 'healthy');
  rmSync(join(dir, 'svc.yaml'));
  assert.is((await svc(dir, ['-f', 'svc.yaml', 'health'], { env })).stdout, 'healthy');
  assert.is((await svc(join(dir, 'sub'), ['stop', '-f', '../svc.yaml'], { env })).exitCode, 0);
  assert.is(await app.exited, 0);
});

test('a socket that cannot be made is named, with the setting that moves it', async () => {
  const dir = one(mod());
  const env = { SVC_SOCKET: '', XDG_RUNTIME_DIR: '', HOME: '', TMPDIR: join(dir, 'a.js') };
  const { exitCode, stderr } = await svc(dir, ['start'], { env });
  assert.is(exitCode, 1);
  assert.match(stderr, /a\.js\/svc-\d+ for the control socket: .* SVC_SOCKET moves it/);
});

test('status, health and stop work in mid-boot', async () => {
  const app = launch(
    one(mod("ctx.log.info('begun'); await new Promise((done) => ctx.signal.addEventListener('abort', done));")),
  );
  await app.waitFor('begun');
  assert.is((await app.status('a')).state, 'starting');
  assert.is((await app.run('health')).stdout, 'unhealthy: the application is starting');
  assert.is((await app.run('stop')).exitCode, 0);
  assert.is(await app.exited, 0);
});

test('a second signal forces, and svc stop says that the end was not clean', async () => {
  const app = await start(hangingStop());
  app.child.kill('SIGTERM');
  await app.waitFor('hanging');
  assert.is(await app.stop('SIGTERM'), 1);

  const failing = await start(one(mod("ctx.onStop(() => { throw new Error('no'); });")));
  const { exitCode, stderr } = await failing.run('stop');
  assert.equal([exitCode, await failing.exited], [1, 1]);
  assert.match(stderr, 'not cleanly');
});

test('Ctrl-C under npm counts once, and another one forces', async () => {
  const dir = hangingStop();
  write(dir, { 'package.json': { type: 'module', scripts: { start: `exec "${process.execPath}" "${bin}" start` } } });
  const app = await start(dir, [], { command: ['npm', 'start', '--silent', '--no-update-notifier'] });
  const { pid } = await app.status();
  cleanup(() => app.child.exitCode === null && process.kill(pid, 'SIGKILL'));
  for (const each of [app.child.pid, pid]) process.kill(each, 'SIGINT');
  await app.waitFor('hanging');
  assert.is((await app.status('a')).state, 'stopping');

  // The kernel merges signals that are pending together. If it merged those two, the next one can pass for the echo.
  // So the two of the second Ctrl-C are kept apart by a round trip, and svc may be gone before the last.
  process.kill(pid, 'SIGINT');
  await app.run('status');
  await execa('kill', ['-INT', String(pid)], { reject: false });
  assert.is(await app.exited, 1);
});

test('a thread that cannot be ended does not keep the process', async () => {
  const source = mod("ctx.onStop(() => openSync('fifo'));", '', FS);
  const dir = one(source, { stopTimeout: '200ms' }, { shutdownTimeout: '2s' });
  await execa('mkfifo', [join(dir, 'fifo')]);
  const app = await start(dir);
  assert.match((await app.run('stop')).stderr, 'a would not end');
  assert.is(await app.exited, 'SIGKILL');
});

test('-d returns once the application is up, and keeps its log', async () => {
  const dir = one(mod("console.log('hello', process.env.SVC_DETACHED);"));
  cleanup(() => svc(dir, ['stop', '--force']));
  assert.match((await svc(dir, ['start', '-d', '--log-file', 'app.log'])).stdout, /^app is running in the background/);
  assert.is((await svc(dir, ['health'])).exitCode, 0);
  assert.match((await svc(dir, ['logs'])).stdout, 'hello undefined');
  assert.match((await svc(dir, ['start', '-d'])).stderr, 'already running');
  assert.is((await svc(dir, ['stop'])).exitCode, 0);
  assert.match(readFileSync(join(dir, 'app.log'), 'utf8'), /hello.*"event":"stopped"/s);
});

test('-d leaves the port of --inspect to the application', async () => {
  const dir = one(mod());
  const port = await freePort();
  cleanup(() => svc(dir, ['stop', '--force']));
  const { stdout } = await svc(dir, ['start', '-d'], { env: { NODE_OPTIONS: `--inspect=127.0.0.1:${port}` } });
  assert.match(stdout, 'is running in the background');
  assert.match(await (await fetch(`http://127.0.0.1:${port}/json/list`)).text(), 'svc.js');
});

test('-d reports a failed boot and a faulty manifest, each with its exit code', async () => {
  const dir = one(mod("console.log('last words'); throw new Error('no database');"));
  const failed = await svc(dir, ['start', '-d']);
  assert.is(failed.exitCode, 1);
  assert.match(failed.stderr, /last words.*no database/s);
  write(dir, { 'svc.yaml': 'modules:\n  a: { module: ./a.js, dependsOn: [b] }' });
  const faulty = await svc(dir, ['start', '-d']);
  assert.is(faulty.exitCode, 2);
  assert.match(faulty.stderr, /^svc\.yaml:2:\d+/);
});

test('-f runs one module file and what it pulls in, with no manifest', async () => {
  const dir = project({
    'web.ts': mod(
      'return { get: (): Promise<number> => ctx.services.db.get() };',
      "uses: { db: required('db', { from: './db.js' }) }",
    ),
    'db.js': mod('return { get: () => 7 };'),
  });
  const app = await start(dir, ['-f', 'web.ts'], { env: { SVC_SOCKET: '', XDG_RUNTIME_DIR: dir } });
  assert.is((await app.run('call', 'web.get', '-f', 'web.ts')).stdout, '7');
  assert.is((await app.run('stop', '-f', 'web.ts')).exitCode, 0);
  assert.is(await app.exited, 0);
});

test('--watch waits for the next save when the first load fails, and --only picks modules', async () => {
  const dir = project({
    'svc.yaml': { modules: { a: './a.js', b: './b.js' } },
    'a.js': 'export default {{',
    'b.js': mod(),
  });
  const [app, waiting] = [launch(dir, ['--watch', '--only', 'a']), /next save/];
  await app.waitFor(waiting);
  write(dir, { 'a.js': mod() });
  await app.waitFor({ event: 'ready' });
  const running = (await app.status()).modules.filter(({ state }) => state === 'running');
  assert.equal(
    running.map(({ name }) => name),
    ['a'],
  );
  write(dir, { 'a.js': mod("ctx.log.info('edited');") });
  await app.waitFor('edited');
  assert.is(await app.stop(), 0);

  write(dir, { 'svc.yaml': '{{' });
  const broken = launch(dir, ['--watch']);
  await broken.waitFor(waiting);
  await broken.run('stop');
  assert.is(await broken.exited, 1);
});

test.run();
