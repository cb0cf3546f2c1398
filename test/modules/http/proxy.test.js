import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as assert from 'uvu/assert';
import { WebSocket } from 'ws';
import { svc } from '../../support/cli.js';
import { freePort } from '../../support/project.js';
import { cleanup, suite } from '../../support/suite.js';
import { serve, site } from './support.js';

const test = suite('svc:http proxy');

const server = `import { createServer } from 'node:http';
import { WebSocketServer } from 'ws';
const server = createServer((req, res) => {
  if (req.url.endsWith('/crash')) process.exit(1);
  else if (req.url.endsWith('/echo')) req.pipe(res);
  else if (req.url.endsWith('/hang')) res.on('close', () => console.log('left ' + req.url)) && console.log('got ' + req.url);
  else if (req.url.endsWith('/torn')) res.write('half', () => res.destroy());
  else res.setHeader('set-cookie', ['a=1', 'b=2']).end(JSON.stringify({ url: req.url, headers: req.headers }));
}).listen(process.env.PORT, '127.0.0.1');
new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', (data) => socket.send(data)));`;

const shared = test.shared(async () => {
  const [first, second, nobody] = [await freePort(), await freePort(), await freePort()];
  const listening = (port) => ({ env: { PORT: String(port) }, ready: { port } });
  const modules = {
    legacy: { script: './server.mjs', ...listening(first) },
    tool: { command: [process.execPath, 'server.mjs'], ...listening(second) },
  };
  const proxy = {
    '/script': { to: 'legacy', wait: '60s' },
    '/command': { to: 'tool', stripPrefix: true, wait: '200ms' },
    '/url': { to: `http://127.0.0.1:${second}/base/`, stripPrefix: true },
    '/impatient': { to: 'legacy', timeout: '500ms' },
    '/nobody': `http://127.0.0.1:${nobody}`,
  };
  return Object.assign(await serve({ 'server.mjs': server }, { proxy }, { modules, packages: ['ws'] }), { second });
});

test('a script, a command and a URL get the request, and learn where it came from', async () => {
  const app = await shared();
  const headers = { host: 'shop.example', 'x-forwarded-proto': 'https', forwarded: 'for=203.0.113.9' };
  const script = await app.ask('/script/a?b=c', { headers });
  assert.equal(script.headers['set-cookie'], ['a=1', 'b=2']);
  assert.equal(script.json, {
    url: '/script/a?b=c',
    headers: {
      host: 'shop.example',
      connection: 'keep-alive',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': 'shop.example',
      'x-forwarded-proto': 'http',
    },
  });
  const { json: command } = await app.ask('/command?b=c');
  assert.equal([command.url, command.headers['x-forwarded-prefix']], ['/?b=c', '/command']);
  const { json: url } = await app.ask('/url/a');
  assert.equal([url.url, url.headers.host], ['/base/a', `127.0.0.1:${app.second}`]);
  assert.is((await app.ask('/url/a', { method: 'HEAD' })).status, 200);
});

test('bodies and WebSockets pass both ways', async () => {
  const app = await shared();
  for (const [size, headers] of [[0], [10], [5e6], [5e6, { 'transfer-encoding': 'chunked' }]]) {
    const body = randomBytes(size);
    assert.ok((await app.ask('/command/echo', { method: 'POST', body, headers })).bytes.equals(body));
  }
  const socket = new WebSocket(`ws://127.0.0.1:${app.port}/script`);
  cleanup(() => socket.terminate());
  await once(socket, 'open');
  const message = randomBytes(1e6);
  socket.send(message);
  assert.ok(message.equals((await once(socket, 'message'))[0]));
  socket.close(1000);
  assert.is((await once(socket, 'close'))[0], 1000);
});

test('a client that leaves, a server that hangs and one that breaks off are each passed on', async () => {
  const app = await shared();
  const request = app.open('/script/hang').end();
  await app.waitFor('got /script/hang');
  request.destroy();
  await app.waitFor('left /script/hang');
  assert.is((await app.ask('/impatient/hang')).status, 504);
  assert.is(await app.ask('/script/torn').catch((error) => error.code), 'ECONNRESET');
  assert.is((await app.ask('/nobody')).status, 502);
});

test('a request in flight at a crash gets 502, the next waits for the restart, and in vain gets 503', async () => {
  const app = await shared();
  const crashed = await app.ask('/script/crash');
  assert.equal([crashed.status, crashed.text], [502, 'Bad Gateway\n']);
  assert.is((await app.ask('/script/echo', { method: 'POST', body: 'kept' })).text, 'kept');
  await app.run('stop', 'tool');
  assert.is((await app.ask('/command')).status, 503);
});

test('a target without an address is an error at start', async () => {
  const { exitCode, stdout, stderr } = await svc(site({}, { proxy: { '/a': 'legacy' } }), ['start']);
  assert.match(stdout + stderr, /config.proxy.\/a: .{1,2}legacy.{1,2} is not a script or command with/);
  assert.is(exitCode, 1);
});

test.run();
