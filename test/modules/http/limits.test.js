import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { WebSocket } from 'ws';
import { svc } from '../../support/cli.js';
import { project } from '../../support/project.js';
import { suite } from '../../support/suite.js';
import { routes, serve, site } from './support.js';

const test = suite('svc:http limits, CORS and TLS');

const pages = routes(
  `ctx.route('/', async (request) => Response.json({
    url: request.url, size: (await request.arrayBuffer()).byteLength, from: request.headers.get('x-forwarded-for'),
  }, { headers: { vary: 'Accept', 'access-control-allow-origin': '*' } }));
  ctx.route('/endless', () => new Response(new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(65_536)),
    cancel: () => ctx.log.info('endless cancelled'),
  })));
  const server = createServer((req, res) => res.end(JSON.stringify([req.socket.encrypted, req.socket.remoteAddress])));
  new WebSocketServer({ server }).on('connection', (socket) => socket.close(4000));
  ctx.route('/node', nodeHandler(server));`,
  "import { createServer } from 'node:http'; import { WebSocketServer } from 'ws';",
);
const start = (config) => serve({ 'pages.js': pages }, config, { packages: ['ws'] });
const origin = 'https://shop.example';
const shared = test.shared(() =>
  start({
    bodyLimit: '1KB',
    bodyLimits: { '/uploads': '1MB' },
    cors: { origins: [origin], credentials: true, expose: ['x-total'] },
    trustProxy: true,
  }),
);

test('a body over its limit gets 413, declared or not, and before it is sent if the client asks', async () => {
  const app = await shared();
  for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
    const post = (path, size) => app.ask(path, { method: 'POST', body: Buffer.alloc(size), headers });
    assert.is((await post('/', 1024)).json.size, 1024);
    assert.is((await post('/', 1025)).text, 'Payload Too Large: the body is over the limit of 1024 bytes\n');
    assert.is((await post('/uploads/a', 2 ** 20)).json.size, 2 ** 20);
    assert.is((await post('/uploads/a', 2 ** 23)).status, 413);
  }
  const asking = app.dial('POST / HTTP/1.1\r\nhost: x\r\nexpect: 100-continue\r\ncontent-length: 2000\r\n\r\n');
  assert.match(await asking.until(/\r\n\r\n/), /^HTTP\/1.1 413/);
});

test('a client that is slow to send its head or its body, or to read, is dropped', async () => {
  const app = await start({ timeouts: { headers: '1s', idle: '1s' } });
  const post = (length) => app.dial(`POST / HTTP/1.1\r\nhost: x\r\ncontent-length: ${length}\r\n\r\nsome`);
  const clients = [app.dial(), app.dial('GET / HTTP/1.1\r\nhost:'), post(10), post(1e6)];
  app.dial('GET /endless HTTP/1.1\r\nhost: x\r\n\r\n').socket.pause();
  for (const client of clients) assert.match(await client.until(/\r\n\r\n/), /^HTTP\/1.1 408.*connection: close/is);
  await Promise.all(clients.map(({ closed }) => closed));
  await app.waitFor('endless cancelled');
});

test('CORS answers preflights, and marks replies and refusals for the listed origins only', async () => {
  const app = await shared();
  const cors = ({ headers }) =>
    Object.fromEntries(Object.entries(headers).filter(([name]) => /^(access|vary)/.test(name)));
  const allowed = { 'access-control-allow-origin': origin, 'access-control-allow-credentials': 'true' };
  const asks = { 'access-control-request-method': 'PUT', 'access-control-request-headers': 'x-token' };
  const preflight = await app.ask('/', { method: 'OPTIONS', headers: { origin, ...asks } });
  assert.is(preflight.status, 204);
  assert.equal(cors(preflight), {
    ...allowed,
    'access-control-allow-methods': 'GET, HEAD, POST, PUT, PATCH, DELETE',
    'access-control-allow-headers': 'x-token',
    'access-control-max-age': '600',
    vary: 'Origin, Access-Control-Request-Headers',
  });
  const exposed = { ...allowed, 'access-control-expose-headers': 'x-total' };
  assert.equal(cors(await app.ask('/', { headers: { origin } })), { ...exposed, vary: 'Accept, Origin' });
  assert.equal(cors(await app.ask('/%', { headers: { origin } })), { ...exposed, vary: 'Origin' });
  assert.equal(cors(await app.ask('/', { headers: { origin: `${origin}.other` } })), { vary: 'Accept, Origin' });
});

test('with trustProxy, the scheme, host and address are what the proxy in front says', async () => {
  const app = await shared();
  const chain = '198.51.100.1, 203.0.113.9';
  const headers = { 'x-forwarded-for': chain, 'x-forwarded-proto': 'https', 'x-forwarded-host': 'shop.example' };
  assert.equal((await app.ask('/a', { headers })).json, { url: 'https://shop.example/a', size: 0, from: chain });
  assert.equal((await app.ask('/node', { headers })).json, [true, '203.0.113.9']);
});

test.needs(spawnSync('openssl', ['version']).status === 0, 'openssl')('TLS from files', async () => {
  const cwd = project();
  const options =
    '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  spawnSync('openssl', `req -x509 ${options} -keyout key.pem -out cert.pem`.split(' '), { cwd });
  const [ca, key] = ['cert.pem', 'key.pem'].map((name) => readFileSync(join(cwd, name)));
  const tls = { cert: 'cert.pem', key: 'key.pem' };
  const app = await serve({ 'pages.js': pages, 'cert.pem': ca, 'key.pem': key }, { tls }, { packages: ['ws'] });
  assert.is((await app.ask('/a', { ca })).json.url, `https://127.0.0.1:${app.port}/a`);
  assert.equal((await app.ask('/node', { ca })).json, [true, '127.0.0.1']);
  assert.is((await once(new WebSocket(`wss://127.0.0.1:${app.port}/node`, { ca }), 'close'))[0], 4000);
  assert.not.match(await app.dial('GET / HTTP/1.1\r\n\r\n').closed, 'HTTP');
  assert.is(await app.stop(), 0);

  const { stdout, stderr } = await svc(site({}, { tls }), ['start']);
  assert.match(stdout + stderr, 'config.tls: cannot use cert.pem and key.pem: ENOENT');
});

test('every fault in the config is named', async () => {
  const config = {
    port: 70_000,
    bodyLimit: '3 parsecs',
    timeouts: { idle: 'soon' },
    proxy: { api: 'legacy', '/b': 'ftp://host' },
    cors: { origins: ['*'], credentials: true },
    hots: 'x',
  };
  const { exitCode, stderr } = await svc(site({}, config), ['check']);
  const faults = [/port/, /bodyLimit: expected a size/, /idle: expected a duration/, /api: expected a path prefix/];
  for (const fault of [...faults, /an http\(s\) URL/, /list the origins/, /hots/]) assert.match(stderr, fault);
  assert.is(exitCode, 2);
});

test.run();
