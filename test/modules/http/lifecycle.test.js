import { once } from 'node:events';
import { Agent } from 'node:http';
import { text } from 'node:stream/consumers';
import * as assert from 'uvu/assert';
import { WebSocket } from 'ws';
import { freePort, mod } from '../../support/project.js';
import { cleanup, suite } from '../../support/suite.js';
import { routes, serve } from './support.js';

const test = suite('svc:http through restarts and shutdown');

const pages = routes(
  `await ctx.services.gate.pass();
  ctx.route('/', async (request) => new Response('ok ' + (await request.text()).length));
  ctx.route('/hang', (request) => new Promise(() => ctx.log.info('hanging ' + request.method)));
  ctx.route('/crash', () => process.exit(1));
  ctx.route('/events', () => new Response(new ReadableStream(), { headers: { 'content-type': 'text/event-stream' } }));
  const server = createServer();
  new WebSocketServer({ server });
  ctx.route('/socket', nodeHandler(server));`,
  "import { createServer } from 'node:http'; import { WebSocketServer } from 'ws';",
  "uses: { gate: required('gate') }",
);
/** Holds the start of `pages` while it is shut. */
const gate = mod(`let passing, open;
  return { shut() { passing = new Promise((resolve) => { open = resolve; }); }, open: () => open(), pass: () => passing };`);
const start = (keys, config) =>
  serve({ 'gate.js': gate, 'pages.js': pages }, config, { packages: ['ws'], modules: { pages: keys } });
const shared = test.shared(() => start({}));
const upload = { method: 'POST', body: Buffer.alloc(500_000) };

async function endless(app) {
  const events = await app.open('/events').end().reply;
  const socket = new WebSocket(`ws://127.0.0.1:${app.port}/socket`);
  await once(socket, 'open');
  return { events: text(events).catch((error) => error.code), closed: once(socket, 'close') };
}

test('requests in flight at a crash get a bare 502, and later ones wait for the restart', async () => {
  const app = await shared();
  await app.call('gate.shut');
  const { events, closed } = await endless(app);
  const inFlight = [app.ask('/hang'), app.ask('/hang', upload)];
  await app.waitFor(/^hanging/, 2);
  for (const { status, text } of await Promise.all([...inFlight, app.ask('/crash')])) {
    assert.equal([status, text], [502, 'Bad Gateway\n']);
  }
  assert.is(await events, 'ECONNRESET');
  await closed;
  const waiting = [app.ask('/'), app.ask('/', upload)];
  await app.call('gate.open');
  assert.equal(
    (await Promise.all(waiting)).map(({ text }) => text),
    ['ok 0', 'ok 500000'],
  );
});

test('a restart ends event streams and WebSockets, and a stopped module gives 503', async () => {
  const app = await shared();
  const { events, closed } = await endless(app);
  assert.is((await app.run('restart', 'pages')).exitCode, 0);
  assert.is(await events, '');
  await closed;
  assert.equal(app.lines.filter(/^cut off/), []);
  await app.run('stop', 'pages');
  const { status, headers } = await app.ask('/');
  assert.equal([status, headers['retry-after']], [503, '1']);
});

test('callTimeout gives 504 to a handler that hangs and 503 to a wait in vain, but spares a long upload', async () => {
  const app = await start({ callTimeout: '2s' });
  const slow = app.open('/', { method: 'POST' });
  slow.write('begun');
  for (const init of [{}, upload]) assert.is((await app.ask('/hang', init)).status, 504);
  assert.is(await text(await slow.end('ended').reply), 'ok 10');
  await app.call('gate.shut');
  await app.ask('/crash');
  assert.is((await app.ask('/')).status, 503);
});

test('no request fails during a rolling restart', async () => {
  const app = await start({ replicas: 2 });
  let restarting = true;
  const answers = new Set();
  const client = async (init) => {
    while (restarting) answers.add((await app.ask('/', init)).text);
  };
  const clients = Promise.all([{}, {}, upload].map(client));
  const { exitCode } = await app.run('restart', 'pages');
  restarting = false;
  await clients;
  assert.equal([exitCode, [...answers].sort()], [0, ['ok 0', 'ok 500000']]);
});

test('SIGTERM under load: every accepted request gets its full answer', async () => {
  const work = routes(
    `const answer = async (size) => { await ctx.services.store.work(); return 'x'.repeat(size); };
    ctx.route('/fetch', async (request) => new Response(await answer((await request.text()).length)));
    ctx.route('/node', nodeHandler(async (req, res) => res.end(await answer((await text(req)).length))));`,
    "import { text } from 'node:stream/consumers';",
    "uses: { store: required('store') }",
  );
  const store = mod(`let served = 0;
    ctx.onStop(() => ctx.log.info({ served }, 'served'));
    return { work() {
      if (++served === 300) ctx.log.info('under load');
      return new Promise((resolve) => setTimeout(resolve, served % 40));
    } };`);
  const app = await serve({ 'work.js': work, 'store.js': store }, { port: await freePort() });
  const idle = app.dial('GET /none HTTP/1.1\r\nhost: x\r\n\r\n');
  const slow = app.open('/fetch', { method: 'POST' });
  slow.write('begun');
  let answered = 0;
  const client = async (_, index) => {
    const agent = new Agent({ keepAlive: true });
    cleanup(() => agent.destroy());
    const body = 'x'.repeat(index % 8 < 2 ? 200_000 : 100);
    for (;;) {
      const reply = await app.ask(index % 2 ? '/node' : '/fetch', { method: 'POST', body, agent });
      assert.equal([reply.status, reply.text.length], [200, body.length]);
      answered++;
      if (reply.headers.connection === 'close') return;
    }
  };
  const clients = Promise.all(Array.from({ length: 32 }, client));
  await Promise.race([clients, app.waitFor('under load')]);
  const exited = app.stop();
  await clients;
  await idle.closed;
  assert.is(await app.ask('/fetch').catch((error) => error.code), 'ECONNREFUSED');
  assert.is(await text(await slow.end('ended').reply), 'x'.repeat(10));
  assert.is(await exited, 0);
  assert.is((await app.waitFor('served')).served, answered + 1);
});

test('at shutdown endless replies are ended, and a request that outlasts the drain is cut off', async () => {
  const app = await start({ stopTimeout: '2s' }, { timeouts: { drain: '5s' } });
  const { events, closed } = await endless(app);
  const hanging = app.ask('/hang').catch((error) => error.code);
  await app.waitFor('hanging GET');
  assert.is(await app.stop(), 0);
  assert.equal([await events, await hanging], ['', 'ECONNRESET']);
  await closed;
  await app.waitFor('cut off 1 request(s) that had not finished within timeouts.drain');
});

test.run();
