import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { ProcessTrees } from '../../supervisor/processes/trees.ts';
import { Lines } from './cli.js';
import { project, root } from './project.js';
import { cleanup } from './suite.js';

/** Process trees that are closed when the test ends. */
export function openTrees() {
  const trees = new ProcessTrees();
  cleanup(() => trees.close());
  return trees;
}

/** The lines of a stream, each as `{ msg }`. */
export function linesOf(input) {
  const lines = new Lines();
  createInterface({ input })
    .on('line', (msg) => lines.push({ msg }))
    .on('close', () => lines.close());
  return lines;
}

/** An orphan that init has yet to reap does not count. */
export function isAlive(pid) {
  return /^\s*[^Z\s]/.test(spawnSync('ps', ['-o', 'stat=', '-p', pid], { encoding: 'utf8' }).stdout);
}

/** No event tells of the end of a process that is not our child. */
export async function untilDead(pids) {
  for (const deadline = Date.now() + 30_000; pids.some(isAlive); await sleep(20)) {
    if (Date.now() > deadline) throw new Error(`Still alive: ${pids.filter(isAlive)}`);
  }
}

/** Runs `body` in a Node process of its own, with the exports of one file of supervisor/ as `unit`. */
export function host(file, body, shell = 'exec "$@"') {
  const url = pathToFileURL(join(root, 'supervisor', file));
  const dir = project({ 'host.js': `import * as unit from ${JSON.stringify(url)};\n${body}` });
  const command = [process.execPath, join(root, 'test/support/run-file.js'), join(dir, 'host.js')];
  const child = spawn('/bin/sh', ['-c', shell, 'sh', ...command]);
  cleanup(() => {
    child.kill('SIGKILL');
    child.stdout.destroy();
  });
  return { child, stderr: linesOf(child.stderr), exited: once(child, 'exit').then(([code, signal]) => code ?? signal) };
}
