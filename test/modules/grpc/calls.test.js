import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import grpc from '@grpc/grpc-js';
import { cleanup, suite } from '../../support/suite.js';
import { ask, collect, metadata, serve, shop } from './support.js';

const { status } = grpc;
const test = suite('svc:grpc calls');
const served = test.shared(() => serve(shop({ config: { messageLimit: '1MB' } })));
const amounts = ({ items }) => items.map(({ amount }) => Number(amount));
const upTo = (length) => Array.from({ length }, (_, index) => index);

test('passes a unary call on, with every kind of field', async () => {
  const app = await served();
  const note = {
    text: 'héllo',
    amount: '9007199254740993',
    data: Buffer.from([0, 255]),
    mood: 'EAGER',
    tagNames: ['a'],
  };
  assert.deepEqual(await ask(app.orders, 'echo', note), note);
  assert.equal((await ask(app.orders, 'nothing', {})).text, '');
  assert.deepEqual(await app.call('grpc.address'), { host: '127.0.0.1', port: app.port });
  await assert.rejects(ask(app.orders, 'echo', { data: Buffer.alloc(2 ** 20 + 1) }), {
    code: status.RESOURCE_EXHAUSTED,
  });
});

test("keeps the client's metadata under a key of its own", async () => {
  const { orders } = await served();
  const seen = JSON.parse((await ask(orders, 'describe', {}, metadata({ user: 'root' }))).text);
  assert.equal(seen.caller, 'grpc');
  assert.deepEqual(Object.keys(seen.metadata), ['grpc']);
  assert.equal(seen.metadata.grpc.headers.user, 'root');
  assert.equal(seen.metadata.grpc.path, '/shop.Orders/Describe');
  assert.match(seen.metadata.grpc.peer, /^127\.0\.0\.1:\d+$/);
});

test('turns errors into status codes', async () => {
  const app = await served();
  const fail = (fields) => ask(app.orders, 'fail', { text: JSON.stringify(fields) });
  await assert.rejects(fail({ code: 'NOT_FOUND' }), { code: status.NOT_FOUND, details: 'it went wrong' });
  await assert.rejects(fail({ code: status.PERMISSION_DENIED }), { code: status.PERMISSION_DENIED });
  await assert.rejects(fail({ code: 'SVC_OVERLOADED' }), { code: status.RESOURCE_EXHAUSTED });
  for (const code of [undefined, 'ENOENT', 'OK', 0, 404, 1.5, '5', 'constructor']) {
    await assert.rejects(fail({ code }), { code: status.UNKNOWN, details: 'it went wrong' });
  }
  await app.waitFor((line) => line.rpc === '/shop.Orders/Fail' && line.err.stack.includes('orders.js'));
  await assert.rejects(fail({ code: 3, message: 'a\r\nb: 100% \ud800' }), { code: 3, details: 'a\r\nb: 100% \ufffd' });
  await assert.rejects(fail({ code: 3, message: '€'.repeat(100_000) }), { code: 3, details: /^€+$/ });
  await assert.rejects(ask(app.orders, 'notWritten', {}), { code: status.UNIMPLEMENTED, details: /"notWritten"/ });
  await assert.rejects(ask(app.orders, 'nested', {}), { code: status.UNKNOWN });
  await assert.rejects(ask(app.orders, 'scalar', {}), { code: status.UNKNOWN, details: /gave a string/ });
  assert.match((await collect(app.orders.flat({}))).details, /must be an async generator/);
});

test('streams responses in order, and all of them before an error', async () => {
  const { orders } = await served();
  assert.deepEqual(await collect(orders.count({ amount: 0 })), { items: [], code: status.OK });
  assert.deepEqual(amounts(await collect(orders.count({ amount: 500 }))), upTo(500));
  const failed = await collect(orders.count({ amount: 200, text: 'OUT_OF_RANGE' }));
  assert.deepEqual([amounts(failed), failed.code, failed.details], [upTo(200), status.OUT_OF_RANGE, 'ran dry']);
});

test('streams requests, and lets a method answer before their end', async () => {
  const { orders } = await served();
  const whole = ask(orders, 'sum');
  for (const amount of upTo(500)) whole.call.write({ amount });
  whole.call.end();
  assert.equal((await whole).amount, '124750');
  const empty = ask(orders, 'sum');
  empty.call.end();
  assert.equal((await empty).amount, '0');
  const early = ask(orders, 'sum');
  early.call.write({ amount: 7 });
  early.call.write({ text: 'enough' });
  assert.equal((await early).amount, '7');
});

test('streams both ways at once, until either side ends', async () => {
  const { orders } = await served();
  const chat = orders.chat();
  const over = collect(chat);
  for (const text of ['a', 'b']) {
    chat.write({ text });
    assert.equal((await once(chat, 'data'))[0].text, text.toUpperCase());
  }
  chat.end();
  assert.equal((await over).code, status.OK);

  const [left, failing] = [orders.chat(), orders.chat()];
  left.write({ text: 'bye' });
  assert.deepEqual(await collect(left), { items: [], code: status.OK });
  failing.write({ text: 'fail', amount: 100 });
  const failed = await collect(failing);
  assert.deepEqual([amounts(failed), failed.code], [upTo(100), status.ABORTED]);
});

test('holds a generator back for a client that does not read, and closes it when the client cancels', async () => {
  const app = await served();
  const flood = app.orders.flood({}).on('error', () => {});
  await once(flood, 'readable');
  let [before, produced] = [-1, 0];
  while (produced !== before) {
    [before, produced] = [produced, await app.call('orders.produced')];
    assert.ok(produced < 500, `${produced} items were produced`);
  }
  flood.cancel();
  await app.waitFor('flood closed');
});

test("aborts the method's signal at a cancellation and at a deadline", async () => {
  const app = await served();
  const cancelled = ask(app.orders, 'hang', { text: 'one' });
  await app.waitFor('holding one');
  cancelled.call.cancel();
  await assert.rejects(cancelled, { code: status.CANCELLED });
  await app.waitFor('aborted one');

  const late = ask(app.orders, 'hang', { text: 'two' }, { deadline: Date.now() + 2000 });
  await assert.rejects(late, { code: status.DEADLINE_EXCEEDED });
  await app.waitFor('aborted two');
});

test('does not pass off an upload that was cut short as a whole one', async () => {
  const app = await served();
  const sockets = [];
  const relay = createServer((socket) => {
    const onward = connect(app.port, '127.0.0.1');
    sockets.push(socket, onward);
    for (const end of [socket, onward]) end.on('error', () => {});
    socket.pipe(onward).pipe(socket);
  }).listen(0, '127.0.0.1');
  cleanup(() => relay.close());
  await once(relay, 'listening');
  const relayed = app.connect({ port: relay.address().port });

  const cuts = {
    cancel: [app.orders, (call) => call.cancel()],
    disconnect: [relayed, () => sockets.map((socket) => socket.destroy())],
  };
  for (const [round, how] of [...Array(50).fill('cancel'), 'disconnect'].entries()) {
    const [client, cut] = cuts[how];
    const earlier = app.lines.filter('sum over').length;
    const { call } = ask(client, 'sum');
    call.write({ text: `round ${round}` });
    await app.waitFor(`got round ${round}`);
    cut(call);
    assert.equal((await app.waitFor('sum over', earlier + 1)).whole, false, `${how} in round ${round}`);
  }
});

test('ends many uploads at once on one connection', async () => {
  const { orders } = await served();
  const uploads = upTo(100).map(() => ask(orders, 'sum'));
  for (const [amount, { call }] of uploads.entries()) call.end({ amount });
  assert.deepEqual(amounts({ items: await Promise.all(uploads) }), upTo(100));
});

test('holds an upload back while its method does not read', async () => {
  const app = await served();
  const upload = ask(app.orders, 'sum');
  let [before, sent] = [-1, 0];
  upload.call.write({ text: 'pause' });
  for (const _ of upTo(500)) upload.call.write({ amount: 1, data: Buffer.alloc(65_536) }, () => sent++);
  upload.call.end();
  await app.waitFor('got pause');
  while (sent !== before) {
    before = sent;
    await app.call('orders.produced');
  }
  assert.ok(sent < 250, `${sent} items were sent`);
  await app.call('orders.release');
  assert.equal((await upload).amount, '500');
});

test('answers UNAVAILABLE for a crash, and serves again after the restart', async () => {
  const { orders } = await served();
  const chat = orders.chat();
  const over = collect(chat);
  chat.write({ text: 'a' });
  await once(chat, 'data');
  await assert.rejects(ask(orders, 'crash', {}), { code: status.UNAVAILABLE });
  assert.equal((await over).code, status.UNAVAILABLE);
  assert.equal((await ask(orders, 'echo', { text: 'back' })).text, 'back');
});

test.run();
