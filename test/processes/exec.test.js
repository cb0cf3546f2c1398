import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { exec } from '../../supervisor/processes/exec.ts';
import { isAlive, openTrees } from '../support/processes.js';
import { project } from '../support/project.js';
import { cleanup, suite } from '../support/suite.js';

const test = suite('exec');

const run = (file, args, options, signal = new AbortController().signal) =>
  exec(openTrees(), file, args, { cwd: '/', env: process.env, ...options }, signal);
const sh = (script, ...rest) => run('sh', ['-c', script], ...rest);

test('gives the output, with input, cwd and env', async () => {
  const cwd = project();
  const options = { cwd, env: { ...process.env, WORD: 'é' }, input: new TextEncoder().encode('in\n') };
  const result = await sh('cat; pwd; echo "$WORD" >&2', options);
  assert.deepEqual(result, { stdout: `in\n${cwd}`, stderr: 'é', exitCode: 0, signal: undefined });
  assert.equal((await run('echo', ['$(id); *'])).stdout, '$(id); *');
  assert.equal((await run('cat', [])).stdout, '');
  assert.equal((await run('true', [], { input: 'unread'.repeat(1e6) })).exitCode, 0);
});

test('rejects with the result and a code, unless told not to', async () => {
  const script = 'echo out; echo why >&2; exit 4';
  const result = { stdout: 'out', stderr: 'why', exitCode: 4, signal: undefined };
  await assert.rejects(sh(script), { ...result, code: 'SVC_EXEC_FAILED', message: '"sh" exited with code 4: why' });
  assert.deepEqual(await sh(script, { reject: false }), result);
  await assert.rejects(sh('kill -9 $$'), { code: 'SVC_EXEC_FAILED', signal: 'SIGKILL' });
  await assert.rejects(sh('sleep 200', { timeout: 10 }), { code: 'SVC_TIMEOUT', signal: 'SIGKILL' });
  assert.equal((await sh('sleep 200', { timeout: 10, reject: false })).signal, 'SIGKILL');
  await assert.rejects(run('yes', [], { maxBuffer: 3 }), { code: 'SVC_EXEC_MAX_BUFFER', stdout: 'y\ny' });
});

test('names what is wrong with a call', async () => {
  await assert.rejects(run('svc-no-such-program', []), { code: 'ENOENT', message: /on PATH/, stdout: '' });
  await assert.rejects(run('true', [], { cwd: '/dev/null' }), /working directory \/dev\/null/);
  await assert.rejects(run('echo', ['a\0b']), /null bytes/);
  await assert.rejects(run('echo', 'a b'), /arguments must be an array/);
  await assert.rejects(run('true', [], { timeout: '5s' }), /"timeout" must be a number of milliseconds, not '5s'/);
});

test('the signal kills the tree, whenever it comes', async () => {
  await assert.rejects(sh('sleep 200', {}, AbortSignal.abort()), { code: 'ABORT_ERR', signal: undefined });
  const early = new AbortController();
  const spawning = sh('sleep 200', {}, early.signal);
  early.abort();
  await assert.rejects(spawning, { code: 'ABORT_ERR', signal: 'SIGKILL' });

  const server = createServer((socket) => socket.on('error', () => {}).resume()).listen(0, '127.0.0.1');
  cleanup(() => server.close());
  await once(server, 'listening');
  const late = new AbortController();
  server.on('connection', () => late.abort());
  const script = `require('fs').writeSync(1, String(process.pid));
    require('net').connect(${server.address().port}, '127.0.0.1');`;
  const args = ['-c', '"$0" -e "$1" & wait', process.execPath, script];
  const error = await run('sh', args, { reject: false }, late.signal).catch((reason) => reason);
  assert.equal(error.code, 'ABORT_ERR');
  assert.match(error.stdout, /^\d+$/);
  assert.equal(isAlive(error.stdout), false);
});

test.run();
