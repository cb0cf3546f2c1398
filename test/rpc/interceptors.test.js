import assert from 'node:assert/strict';
import { methodsOf } from '../../supervisor/rpc/service.ts';
import { start, svc } from '../support/cli.js';
import { mod, project } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('interceptors');

/** Puts its name around the first argument on the way in, and around the result, or each item, on the way out. */
const marking = (name) => `
  async function* marked(items) { for await (const item of items) yield '${name}[' + item + ']'; }
  export default async (call, next) => {
    if (!['echo', 'echoes'].includes(call.method)) return next();
    call.args[0] = '${name}(' + call.args[0] + ')';
    return call.stream ? marked(await next()) : '${name}[' + (await next()) + ']';
  };`;

const policy = `
  import type { Interceptor } from 'svc-supervisor';
  const queue: (() => void)[] = [];
  const interceptor: Interceptor = (call, next) => {
    call.metadata.path = [...((call.metadata.path as string[]) ?? []), call.caller + '>' + call.service];
    if (call.method === 'forbidden') throw Object.assign(new Error('not for you'), { code: 'DENIED' });
    if (call.method === 'cached') return 'from the cache';
    if (call.method === 'flaky') return next().catch(() => next());
    if (call.method !== 'queued') return next();
    return new Promise((resolve) => {
      if (queue.push(() => resolve(next())) === 2) for (const go of queue.splice(0)) go();
    });
  };
  export default interceptor;`;

const provider = mod(
  `
  let tries = 0;
  ctx.provide('extra-' + ctx.name, { echo: (text) => text });
  return {
    echo: (text) => text,
    async *echoes(text) { try { for (;;) yield text; } finally { ctx.log.info('closed'); } },
    forbidden: () => ctx.log.info('ran'),
    cached: () => ctx.log.info('ran'),
    flaky() { if (++tries === 1) throw new Error('not yet'); return tries; },
    queued: () => currentCall().metadata.ticket,
    path: () => currentCall().metadata.path,
  };`,
  'provides: { [`extra-${process.env.NAME}`]: "more" }',
);

const caller = mod(`return {
  async firstOf(name) { for await (const item of ctx.lookup(name).echoes('x')) return item; },
  via: (name) => ctx.lookup(name).path(),
  pair: (name) => Promise.all([1, 2].map((ticket) => withOptions(ctx.lookup(name), { metadata: { ticket } }).queued())),
};`);

const running = test.shared(() => {
  const modules = {
    // It starts after `second`, but comes before it in the manifest.
    first: { module: './first.js', dependsOn: ['second'] },
    second: './second.js',
    off: { module: './off.js', enabled: false },
    thread: { module: './provider.js', env: { NAME: 'thread' } },
    process: { module: './provider.js', env: { NAME: 'process' }, isolation: 'process' },
    caller: './caller.js',
  };
  const files = {
    'first.js': mod('', "interceptors: ['./a.js', './b.js']"),
    'second.js': mod('', "interceptors: ['./c.js', './a.js', './policy.ts']"),
    'off.js': mod('', "interceptors: ['./d.js']"),
    ...Object.fromEntries([...'abcd'].map((name) => [`${name}.js`, marking(name)])),
    'policy.ts': policy,
    'provider.js': provider,
    'caller.js': caller,
  };
  return start(project({ 'svc.yaml': { modules }, ...files }));
});

for (const name of ['thread', 'process']) {
  test(`wrap unary and streaming calls in a ${name}, in manifest order, each once`, async () => {
    const app = await running();
    const results = [
      app.call(`${name}.echo`, 'x'),
      app.call(`extra-${name}.echo`, 'x'),
      app.call('caller.firstOf', name),
    ];
    assert.deepEqual(await Promise.all(results), Array(3).fill('a[b[c[c(b(a(x)))]]]'));
    await app.waitFor({ module: name, msg: 'closed' });
  });
}

test('may refuse a call, answer it, or try it again', async () => {
  const app = await running();
  const refused = await app.run('call', 'thread.forbidden');
  assert.equal(refused.exitCode, 1);
  assert.match(refused.stderr, /not for you/);
  assert.equal(await app.call('thread.cached'), 'from the cache');
  assert.equal(await app.call('thread.flaky'), 2);
  assert.deepEqual(app.lines.filter('ran'), []);
});

test('set metadata that nested calls inherit', async () => {
  assert.deepEqual(await (await running()).call('caller.via', 'process'), ['svc>caller', 'caller>process']);
});

test('keep each call its own context when they run it from within another', async () => {
  assert.deepEqual(await (await running()).call('caller.pair', 'thread'), [1, 2]);
});

test('are named when their file is missing or exports no function', async () => {
  const startWith = (files) => {
    const dir = project({
      'svc.yaml': { modules: { a: './a.js' } },
      'a.js': mod('', "interceptors: ['./wrap.js']"),
      ...files,
    });
    return svc(dir, ['start'], { all: true });
  };
  const [missing, wrong] = await Promise.all([startWith({}), startWith({ 'wrap.js': 'export default 1;' })]);
  assert.deepEqual([missing.exitCode, wrong.exitCode], [2, 1]);
  assert.match(missing.all, /its interceptor \S+wrap\.js does not exist/);
  assert.match(wrong.all, /the default export of \S+wrap\.js must be \(call, next\)/);
});

test('add nothing to a call when there are none, not even a promise', () => {
  assert.equal(
    methodsOf('sums', { add: (a, b) => a + b }, [])
      .get('add')
      .run([1, 2]),
    3,
  );
});

test.run();
