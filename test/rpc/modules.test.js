// Calls from one module to another, under the real command.
import * as assert from 'uvu/assert';
import { start } from '../support/cli.js';
import { mod, project } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('calls between modules');

const HEAP = `import v8 from 'node:v8';
import vm from 'node:vm';
v8.setFlagsFromString('--expose-gc');
const gc = vm.runInNewContext('gc');
const turn = () => new Promise(setImmediate);
const heap = async () => {
  for (let round = 0; round < 3; round++) await turn(gc());
  return process.memoryUsage().heapUsed;
};`;

// It starts only while the gate is open, so that a test decides how long it is down.
const store = mod(
  `await ctx.services.gate.pass();
  const counts = { hanging: 0, streams: 0 };
  return {
    heap,
    counts: () => counts,
    echo: (value) => value,
    async hang() {
      counts.hanging++;
      await new Promise((resolve) => currentCall().signal.addEventListener('abort', resolve));
      counts.hanging--;
    },
    async *endless() {
      counts.streams++;
      try {
        for (;;) yield 'x'.repeat(100);
      } finally {
        counts.streams--;
      }
    },
    crash: () => void setImmediate(() => { throw new Error('boom'); }),
    throwRich() {
      throw Object.assign(new Error('rich', { cause: new Error('root') }), { code: 'E_RICH', fn() {} });
    },
    throwIt(value) {
      throw value;
    },
    giveFunction: () => () => {},
  };`,
  "uses: { gate: required('gate') }",
  HEAP,
);

const gate = mod(`let open = Promise.resolve();
  let release;
  return { pass: () => open, close: () => void (open = new Promise((resolve) => { release = resolve; })), open: () => release() };`);

const caller = mod(
  `const { store, gate } = ctx.services;
  const outcome = (call) => call.then((value) => ({ value }), (error) => error instanceof Error
    ? { ...error, message: error.message, cause: error.cause?.message } : { thrown: error });
  const crash = async (count) => {
    await gate.close();
    const inFlight = Array.from({ length: count }, () => outcome(store.hang()));
    await store.crash();
    return Promise.all(inFlight);
  };
  return {
    heap,
    async crashAndReturn() {
      const inFlight = await crash(100);
      const whileDown = Array.from({ length: 5 }, (_, n) => outcome(store.echo(n)));
      const impatient = await outcome(withOptions(store, { timeout: 20 }).echo());
      await gate.open();
      return { inFlight, impatient, whileDown: await Promise.all(whileDown), afterwards: await store.echo('back') };
    },
    async overload() {
      await crash(1);
      const queued = Array.from({ length: 10_000 }, (_, n) => store.echo(n));
      const extra = await outcome(store.echo());
      await gate.open();
      return { extra, answered: (await Promise.all(queued)).filter((value, n) => value === n).length };
    },
    oddities: () => Promise.all([store.throwRich(), store.throwIt('text'), store.throwIt(null), store.echo(() => {}),
      store.giveFunction(), store.echo('fine')].map(outcome)),
    try: (method) => outcome(store[method]()),
    async churn(calls) {
      let timedOut = 0;
      for (let done = 0; done < calls; done += 1000) {
        const doomed = Array.from({ length: 10 }, () => withOptions(store, { timeout: 1 }).hang().catch(() => timedOut++));
        await Promise.all([...doomed, ...Array.from({ length: 990 }, (_, n) => store.echo({ n }))]);
        await (await store.endless()).next();
      }
      for (let left = await store.counts(); left.streams + left.hanging > 0; left = await store.counts()) await heap();
      return timedOut;
    },
  };`,
  "uses: { store: required('store'), gate: required('gate') }",
  HEAP,
);

function shop(storeKeys = {}) {
  const modules = {
    gate: './gate.js',
    store: { module: './store.js', restart: { backoff: { min: '1ms' } }, ...storeKeys },
    caller: { module: './caller.js', callTimeout: '2m' },
  };
  return start(project({ 'svc.yaml': { modules }, 'store.js': store, 'gate.js': gate, 'caller.js': caller }));
}

const running = test.shared(() => shop());

test('what cannot be cloned or is no Error fails its own call, and the provider lives', async () => {
  const app = await running();
  const [rich, text, nothing, passed, returned, fine] = await app.call('caller.oddities');
  assert.equal(rich, { code: 'E_RICH', message: 'rich', cause: 'root' });
  assert.equal([text, nothing, fine], [{ thrown: 'text' }, { thrown: null }, { value: 'fine' }]);
  assert.equal([passed.code, returned.code], ['SVC_NOT_CLONEABLE', 'SVC_NOT_CLONEABLE']);
  assert.equal(app.lines.filter({ event: 'crash' }), []);
});

test('100 calls in flight reject at a crash, before the restart; later ones succeed on the same proxy', async () => {
  const { inFlight, impatient, whileDown, afterwards } = await (await running()).call('caller.crashAndReturn');
  assert.is(inFlight.filter(({ code, message }) => code === 'SVC_CRASHED' && message.includes('"store"')).length, 100);
  assert.equal([impatient.code, impatient.delivered], ['SVC_TIMEOUT', false]);
  assert.match(impatient.message, 'waiting for module "store"');
  assert.equal(
    whileDown.map(({ value }) => value),
    [0, 1, 2, 3, 4],
  );
  assert.is(afterwards, 'back');
});

test('the queue of a provider that is down is bounded', async () => {
  const { extra, answered } = await (await running()).call('caller.overload');
  assert.equal([extra.code, answered], ['SVC_OVERLOADED', 10_000]);
});

test('a million calls, with timeouts and abandoned streams, leave both heaps level', async () => {
  const app = await running();
  const heaps = async () => [await app.call('caller.heap'), await app.call('store.heap')];
  await app.call('caller.churn', 50_000);
  const before = await heaps();
  for (let part = 0; part < 4; part++) assert.is(await app.call('caller.churn', 250_000), 2500);
  const growth = (await heaps()).map((size, side) => size - before[side]);
  // Two bytes a call, or one abandoned stream's window in three.
  assert.ok(
    growth.every((bytes) => bytes < 2_000_000),
    `the heaps grew by ${growth} bytes`,
  );
});

test('callTimeout is the deadline of a call that sets none', async () => {
  const app = await shop({ callTimeout: '50ms' });
  const { code, delivered, message } = await app.call('caller.try', 'hang');
  assert.equal([code, delivered], ['SVC_TIMEOUT', true]);
  assert.match(message, 'store.hang: timed out after 50ms');
});

test('a call to a module that has failed for good or was stopped is refused at once', async () => {
  const app = await shop({ restart: 'never', essential: false });
  await app.call('store.crash');
  await app.waitFor({ module: 'store', state: 'failed' });
  const { code, message } = await app.call('caller.try', 'echo');
  assert.equal([code, message], ['SVC_UNAVAILABLE', 'store.echo: module "store" has failed']);
  await app.run('stop', 'caller');
  assert.match((await app.run('call', 'caller.heap')).stderr, 'module "caller" is stopped');
});

test.run();
