import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { WebSocket } from 'ws';
import { start } from '../../support/cli.js';
import { project } from '../../support/project.js';
import { installed, startNats } from '../../support/servers.js';
import { cleanup, suite } from '../../support/suite.js';
import { ask, open, routes } from './support.js';

const test = suite('svc:http in a cluster');

const far = routes(
  `ctx.route('/echo', (request) => new Response(request.body, { headers: { 'x-pid': process.pid } }));
  ctx.route('/hang', (request) => new Promise(() => {
    ctx.log.info('hanging');
    request.signal.onabort = () => ctx.log.info('aborted');
  }));
  const server = createServer();
  new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
  ctx.route('/socket', nodeHandler(server));`,
  "import { createServer } from 'node:http'; import { WebSocketServer } from 'ws';",
);

test.needs(installed('nats-server'), 'nats-server')(
  'routes on another machine serve bodies and WebSockets',
  async () => {
    const modules = { far: './far.js', http: { module: 'svc:http', config: { port: 0 } } };
    const cluster = { nats: (await startNats()).url };
    const dir = project({ 'far.js': far, 'svc.yaml': { name: 'split', cluster, modules } }, ['ws']);
    const machine = (only) => start(dir, ['--only', only], { env: { SVC_SOCKET: join(dir, `${only}.sock`) } });
    const back = await machine('far');
    const front = await machine('http');
    const { url, port } = await front.call('http.address');

    for (const size of [10, 5e6]) {
      const body = randomBytes(size);
      const { bytes, headers } = await ask(url, '/echo', { method: 'POST', body });
      assert.ok(bytes.equals(body));
      assert.is(headers['x-pid'], String(back.child.pid));
    }
    const socket = new WebSocket(`ws://127.0.0.1:${port}/socket`);
    cleanup(() => socket.terminate());
    await once(socket, 'open');
    const message = randomBytes(2e6);
    socket.send(message);
    assert.ok(message.equals((await once(socket, 'message'))[0]));

    const leaving = open(url, '/hang').end();
    await back.waitFor('hanging');
    leaving.destroy();
    await back.waitFor('aborted');

    const [inFlight, closed] = [ask(url, '/hang'), once(socket, 'close')];
    await back.waitFor('hanging', 2);
    await back.stop('SIGKILL');
    assert.is((await inFlight).status, 502);
    await closed;
  },
);

test.run();
