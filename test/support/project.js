import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cleanup } from './suite.js';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Writes files below `dir`. An object is written as JSON, which is YAML too. */
export function write(dir, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    const raw = typeof content === 'string' || content instanceof Uint8Array;
    writeFileSync(join(dir, name), raw ? content : JSON.stringify(content, null, 2));
  }
}

/** A temporary ESM project that can import svc-supervisor and the named `packages`. Returns its directory. */
export function project(files = {}, packages = []) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'svc-test-')));
  cleanup(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  write(dir, { 'package.json': { name: 'fixture', version: '1.2.3', type: 'module' }, ...files });
  for (const name of ['svc-supervisor', ...packages]) {
    const link = join(dir, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(name === 'svc-supervisor' ? root : join(root, 'node_modules', name), link);
  }
  return dir;
}

/** The source of a module file: `mod('return { ping: () => 1 };', "uses: { db: required('db') }")`. */
export function mod(init = '', definition = '', preamble = '') {
  return `import { currentCall, defineModule, optional, required, transfer, withOptions } from 'svc-supervisor';
${preamble}
export default defineModule({ ${definition}${definition ? ',' : ''} async init(ctx) { ${init}
} });
`;
}

// Below the range that the kernel hands out, and apart from other test processes, so that nobody takes it meanwhile.
let nextPort = 10_000 + (process.pid % 400) * 50;

/** A loopback port that is free, for a program that cannot be given port 0. */
export async function freePort() {
  for (;;) {
    const port = nextPort++;
    const server = createServer();
    const free = await new Promise((resolve) => {
      server.once('error', () => resolve(false)).listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (free) return port;
  }
}
