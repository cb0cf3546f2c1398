import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { host, isAlive, linesOf, openTrees, untilDead } from '../support/processes.js';
import { cleanup, suite } from '../support/suite.js';

const test = suite('process trees');
const linux = test.needs(process.platform === 'linux', 'Linux');
const options = { env: { PATH: process.env.PATH }, stdio: ['pipe', 'pipe', 'pipe'] };
const shell = (trees, script) => trees.spawn(script, [], { ...options, shell: true });

/** Prints its pid, ignores SIGTERM and keeps its output open. */
const STUBBORN = `sh -c 'trap "" TERM; echo $$; exec sleep 200'`;
const FAMILY = `${STUBBORN} & env -i ${STUBBORN} & (setsid ${STUBBORN} &); echo $$; read line`;

async function pidsFrom(stream, count) {
  const lines = linesOf(stream);
  await lines.waitFor(/^\d+$/, count);
  return lines.all.map((line) => line.msg);
}

test('delivers all the output of a quick program before it has ended', async () => {
  const trees = openTrees();
  const run = async (size) => {
    const tree = await shell(trees, `head -c ${size} /dev/zero; exit 3`);
    let bytes = 0;
    tree.child.stdout.on('data', (chunk) => {
      bytes += chunk.length;
    });
    assert.deepEqual([await tree.ended, bytes], [{ exitCode: 3 }, size]);
  };
  await Promise.all([1, 10, 1000, 100_000, 5_000_000].map(run));
});

test('has a duplex socket at 3 and a readable at 4', async () => {
  const script = `const socket = new (require('net').Socket)({ fd: 3 });
    socket.pipe(socket);
    socket.on('end', () => require('fs').writeSync(4, 'bye\\n'));`;
  const stdio = ['ignore', 'pipe', 'pipe', 'pipe', 'pipe'];
  const { child, ended } = await openTrees().spawn(process.execPath, ['-e', script], { ...options, stdio });
  const [echo, side] = [linesOf(child.stdio[3]), linesOf(child.stdio[4])];
  child.stdio[3].write('one\n');
  await echo.waitFor('one');
  child.stdio[3].end('two\n');
  assert.deepEqual(await ended, { exitCode: 0 });
  assert.deepEqual([echo.all, side.all], [[{ msg: 'one' }, { msg: 'two' }], [{ msg: 'bye' }]]);
});

linux('ends whole on exit, signal, kill and close, and spares other trees', async () => {
  const trees = openTrees();
  const bystander = await shell(trees, FAMILY);
  const spared = await pidsFrom(bystander.child.stdout, 4);
  for (const [finish, end] of [
    [(tree) => tree.child.stdin.end('\n'), { exitCode: 0 }],
    [(tree) => tree.signal('SIGTERM', 200_000), { signal: 'SIGTERM' }],
    [(tree) => tree.kill(), { signal: 'SIGKILL' }],
  ]) {
    const tree = await shell(trees, FAMILY);
    const pids = await pidsFrom(tree.child.stdout, 4);
    finish(tree);
    assert.deepEqual(await tree.ended, end);
    assert.deepEqual(pids.filter(isAlive), []);
    assert.throws(() => process.kill(tree.child.pid, 0), { code: 'ESRCH' });
  }
  assert.deepEqual(spared.filter(isAlive), spared);
  await trees.close();
  assert.deepEqual(spared.filter(isAlive), []);
  await assert.rejects(shell(trees, 'true'), /the application has stopped/);
});

linux('finds a child with neither group nor marker by its parent', async () => {
  const tree = await shell(openTrees(), `env -i setsid ${STUBBORN} & wait`);
  const [pid] = await pidsFrom(tree.child.stdout, 1);
  tree.signal('SIGTERM');
  await tree.ended;
  assert.equal(isAlive(pid), false);
});

linux('does not wait for a pipe that an untraceable survivor holds', async () => {
  const tree = await shell(openTrees(), `(env -i setsid ${STUBBORN} &); read line`);
  const [pid] = await pidsFrom(tree.child.stdout, 1);
  cleanup(() => process.kill(Number(pid), 'SIGKILL'));
  tree.child.stdin.end('\n');
  assert.deepEqual(await tree.ended, { exitCode: 0 });
  assert.ok(isAlive(pid) && tree.child.stdout.destroyed);
});

test('sends no signal once it has ended, when its number may be taken', async () => {
  const tree = await shell(openTrees(), 'true');
  await tree.ended;
  const { kill } = process;
  const sent = [];
  cleanup(() => Object.assign(process, { kill }));
  process.kill = (...call) => sent.push(call);
  tree.signal('SIGTERM');
  tree.kill();
  assert.deepEqual(sent, []);
});

linux('ends whole when its owner is killed', async () => {
  const { child } = host(
    'processes/trees.ts',
    `const trees = new unit.ProcessTrees();
    const run = (script) => trees.spawn(script, [], { env: process.env, shell: true, stdio: ['ignore', 1, 2] });
    const early = await run('sleep 200');
    await run(${JSON.stringify(FAMILY.replace('read line', 'wait'))});
    early.kill();
    await early.ended;
    console.log(process.pid);`,
  );
  const pids = await pidsFrom(child.stdout, 5);
  assert.deepEqual(pids.filter(isAlive), pids);
  child.kill('SIGKILL');
  await untilDead(pids);
});

linux('leaves no descriptor and no child after close', async () => {
  const children = () => execFileSync('ps', ['-o', 'comm=', '--ppid', process.pid], { encoding: 'utf8' });
  const snapshot = () => [children(), readdirSync('/proc/self/fd').length];
  const cycle = async () => {
    const trees = openTrees();
    await shell(trees, 'sleep 200');
    await (await trees.spawn('svc-no-such-program', [], options)).ended;
    await trees.close();
  };
  await cycle();
  const before = snapshot();
  await cycle();
  assert.deepEqual(snapshot(), before);
  assert.doesNotMatch(before[0], /^(sh|sleep)$/m);
});

test('survives running out of descriptors', async () => {
  const { stderr, exited } = host(
    'processes/trees.ts',
    `import { openSync } from 'node:fs';
    const trees = new unit.ProcessTrees();
    const run = () => trees.spawn('true', [], { env: process.env, stdio: ['pipe', 'pipe', 'pipe'] });
    await (await run()).ended;
    const { stderr } = process;
    try { for (;;) openSync('/dev/null'); } catch {}
    const error = await run().then(async (tree) => (await tree.ended).error, (error) => error);
    stderr.write(error.message + '\\n');`,
    'ulimit -n 512; exec "$@"',
  );
  await stderr.waitFor(/^cannot run "true": svc has too many open files/);
  assert.equal(await exited, 0);
});

test.run();
