import { setTimeout as sleep } from 'node:timers/promises';
import { testApp } from 'svc-supervisor/testing';
import * as assert from 'uvu/assert';
import { Lines } from '../support/cli.js';
import { project } from '../support/project.js';
import { installed } from '../support/servers.js';
import { cleanup, suite } from '../support/suite.js';

const RESTARTS = { max: 1000, backoff: { min: '10ms', max: '10ms' } };

/** Runs the modules until the test ends. The app also has `dir`, and its log as `lines`. */
export async function boot(modules, files) {
  const dir = project(files);
  const app = await testApp({ name: 'shop', defaults: { restart: RESTARTS }, modules }, { cwd: dir });
  cleanup(() => app.stop());
  const lines = new Lines();
  for (const line of app.logs) lines.push(line);
  app.logs.push = (line) => lines.push(line);
  return { ...app, dir, lines };
}

export async function refusesReplicas(module) {
  const app = await boot({ single: { module, essential: false, restart: 'never', replicas: 2 } });
  await app.lines.waitFor({ event: 'crash', replica: 1, message: /"single" cannot have replicas/ });
}

/** A suite whose every test needs a server's program. */
export function serverSuite(title, program) {
  const test = suite(title);
  return Object.assign(test.needs(installed(program), program), { shared: test.shared, run: test.run });
}

/** Asserts that the promise rejects with a message or a code, and returns the error. */
export async function fails(promise, expected) {
  const error = await Promise.resolve(promise).then(
    (value) => assert.unreachable(`expected ${expected}, but got ${value}`),
    (reason) => reason,
  );
  assert.match(`${error.code} ${error.message}`, expected);
  return error;
}

/** Repeats `attempt` until it gives something truthy, for a change that no event tells of. */
export async function eventually(attempt) {
  for (const deadline = Date.now() + 60_000; ; await sleep(20)) {
    const outcome = await (async () => ({ value: await attempt() }))().catch((error) => ({ error }));
    if (outcome.value) return outcome.value;
    if (Date.now() > deadline) throw outcome.error ?? new Error(`never true: ${attempt}`);
  }
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** One of each kind of value that a call can carry. */
export const VALUES = [
  ...['', '007', 'ü😀\0', 0, -1.5, Number.NaN, 2n ** 70n, false, null],
  ...[
    new Date(0),
    Buffer.from([0, 255]),
    new Uint16Array([1, 2]),
    /a/g,
    new Set([1]),
    new Map([[1n, Buffer.alloc(1)]]),
  ],
  { nested: [{ missing: undefined, at: new Date(1) }] },
];
