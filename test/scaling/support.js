import { setTimeout as sleep } from 'node:timers/promises';
import * as assert from 'uvu/assert';
import { createSupervisor } from '../../.build/app/index.js';
import { Lines } from '../support/cli.js';
import { project } from '../support/project.js';
import { cleanup } from '../support/suite.js';

const ignore = () => {};

/** Starts an application in this process, so that a test can hold its calls open. `manifest` is written as svc.json. */
export async function startApp(manifest, files) {
  const dir = project({ ...files, 'svc.json': { log: { level: 'debug' }, ...manifest } });
  const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
  const app = createSupervisor(undefined, { cwd: dir, logger });
  const lines = new Lines();
  app.logs.follow((line) => lines.push(line));
  cleanup(() => app.kill().then(() => app.logs.close()));
  await app.start();
  return { app, dir, lines, statusOf: (name) => app.status().modules.find((module) => module.name === name) };
}

/** What a promise rejects with. */
export function rejection(promise) {
  return promise.then(
    (value) => assert.unreachable(`expected a rejection, but got ${JSON.stringify(value)}`),
    (error) => error,
  );
}

/** For a change that no event tells of. */
export async function until(what, check) {
  for (const deadline = Date.now() + 30_000; !(await check()); await sleep(10)) {
    if (Date.now() > deadline) assert.unreachable(`gave up waiting until ${what}`);
  }
}
