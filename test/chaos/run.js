// Injects seeded faults into a ten-module application under constant calls. Needs Linux, for /proc.
// Usage: node test/chaos/run.js [--faults N] [--seed N]
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { childrenOf, eventually, hasProc, openFiles, usage } from '../faults/support.js';
import { startApplication } from './application.js';
import { CALLERS, draw, KINDS, TARGETS, VICTIMS } from './plan.js';

const MAX_FAILURES = 10;
/** In megabytes. The allocator keeps some of what ended threads have freed. */
const MEMORY_SLACK = 150;
const HEAP_SLACK = 3;

function readOptions() {
  const options = { faults: { type: 'string', default: '1000' }, seed: { type: 'string', default: '1' } };
  const entries = Object.entries(parseArgs({ options }).values).map(([name, text]) => {
    if (!/^[1-9]\d{0,8}$/.test(text)) throw new Error(`--${name} takes a whole number above 0, not "${text}"`);
    return [name, Number(text)];
  });
  return Object.fromEntries(entries);
}

const total = { passed: 0, failed: 0 };

async function check(name, body) {
  try {
    await body();
    total.passed++;
  } catch (error) {
    total.failed++;
    console.log(`FAIL ${name}: ${error.message}`);
  }
}

/** One fault must give its crash reports, after the victim's last words, and the victim must come back. */
async function inject(app, { number, victim, kind }) {
  const lines = app.lines[victim];
  const from = lines.all.length;
  const starts = lines.filter('up').length;
  const flooded = app.flooded[victim];
  const lastWords = `last words ${number}`;
  const speaks = kind !== 'restart' && victim !== 'command';
  if (kind === 'restart') assert.equal((await app.run('restart', victim)).exitCode, 0);
  else if (victim === 'command')
    process.kill(Number(lines.filter(/^pid /).at(-1).msg.slice(4)), `SIG${kind.toUpperCase()}`);
  else if (victim === 'script') await app.order('script', kind, lastWords);
  else await app.order(CALLERS[number % 2], 'inject', victim, kind, lastWords);

  await lines.waitFor('up', starts + 1);
  const story = lines.all.slice(from).filter((line) => line.event === 'crash' || line.msg === lastWords);
  assert.deepEqual(
    story.map((line) => line.cause ?? line.msg),
    [...(speaks ? [lastWords] : []), ...KINDS[kind].causes],
  );
  assert.equal(app.flooded[victim] - flooded, kind === 'flood' ? 2000 : 0);
}

/** Each victim takes its faults one after another, and all victims at once. Resolves when every call has settled. */
async function storm(app, faults) {
  for (const caller of CALLERS) await app.order(caller, 'resume');
  const lanes = Object.keys(VICTIMS).map(async (victim) => {
    for (const fault of faults.filter((each) => each.victim === victim)) {
      if (total.failed >= MAX_FAILURES) return;
      await check(`fault ${fault.number}, ${fault.kind} in ${victim}`, () => inject(app, fault));
      const done = total.passed + total.failed;
      if (done % 100 === 0) console.log(`${done} faults: ${JSON.stringify(usage(app.child.pid))}`);
    }
  });
  await Promise.all(lanes);
  return Promise.all(CALLERS.map((caller) => app.order(caller, 'pause')));
}

/** The level of svc once it holds still: a standby may be loading, and the TypeScript compiler has yet to end. */
function atRest({ child: { pid } }) {
  return eventually(async () => {
    const before = usage(pid);
    await sleep(1000);
    const now = usage(pid);
    assert.deepEqual([now.threads, now.descriptors], [before.threads, before.descriptors]);
    const children = childrenOf(pid);
    // One esbuild stays, to list the standby's source files.
    assert.ok(children.filter(({ name }) => name === 'esbuild').length <= 1, 'esbuild has not ended');
    return { ...now, children: children.length, open: openFiles(pid) };
  });
}

async function main({ faults: count, seed }) {
  if (!hasProc) throw new Error('this needs /proc');
  console.log(`${count} faults, seed ${seed}`);
  const faults = draw(seed, count);
  const app = await startApplication();
  for (const victim of Object.keys(VICTIMS)) await app.lines[victim].waitFor('up', victim === 'replicated' ? 2 : 1);

  // The level is taken after a fifth of the faults, when pools, caches and channels are in use.
  const early = await storm(app, faults.slice(0, Math.ceil(count / 5)));
  const level = await atRest(app);
  const late = await storm(app, faults.slice(Math.ceil(count / 5)));

  for (const [index, { answered, crashed, problems, heap }] of late.entries()) {
    const caller = CALLERS[index];
    console.log(
      `${caller}: ${Object.values(answered).reduce((a, b) => a + b, 0)} calls answered, ${crashed} cut off by a crash`,
    );
    await check(`every call of ${caller} gets its own answer or SVC_CRASHED`, () => {
      assert.deepEqual(problems.slice(0, 10), []);
      assert.deepEqual(Object.keys(answered).sort(), TARGETS.toSorted());
    });
    await check(`the heap of ${caller} levels off`, () => {
      assert.ok(heap < early[index].heap + HEAP_SLACK * 2 ** 20, `from ${early[index].heap} to ${heap} bytes`);
    });
  }
  await check('only the injected faults restart anything', async () => {
    const { modules } = JSON.parse((await app.run('status', '--json')).stdout);
    for (const { name, state, restarts } of modules) {
      const causes = faults.filter(({ victim }) => victim === name).flatMap(({ kind }) => KINDS[kind].causes);
      const reports = app.lines[name].filter({ event: 'crash' }).length;
      assert.deepEqual([name, state, reports], [name, 'running', causes.length]);
      if (!(name in VICTIMS)) assert.equal(restarts, 0, name);
    }
  });
  let end;
  await check('threads, descriptors, child processes and memory return to their level', () =>
    eventually(async () => {
      end = await atRest(app);
      for (const key of ['threads', 'descriptors', 'children']) assert.ok(end[key] <= level[key], key);
      assert.ok(end.memory <= level.memory + MEMORY_SLACK, 'memory');
    }),
  );
  console.log(`level ${JSON.stringify(level)}, at the end ${JSON.stringify(end)}`);
  await check('svc stops cleanly', async () => {
    app.child.kill('SIGTERM');
    await app.lines.svc.waitFor({ event: 'stopped' });
    assert.equal(await app.exited, 0);
  });
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
await check('the run', () => main(readOptions()));
console.log(`${total.passed} passed, ${total.failed} failed`);
process.exit(total.failed > 0 ? 1 : 0);
