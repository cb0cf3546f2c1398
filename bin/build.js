// Builds the package into .build/. Code that a worker loads is bundled, because each file costs time in every thread.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const out = join(root, '.build');

const bundle = (entryPoints, folder = '') =>
  build({
    absWorkingDir: root,
    entryPoints,
    outdir: join(out, folder),
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    packages: 'external',
    logLevel: 'warning',
  });

// supervisor/**/NAME.entry.ts starts a thread or a process, and is built to .build/NAME/index.js.
const programs = readdirSync(join(root, 'supervisor'), { recursive: true }).filter((file) =>
  file.endsWith('.entry.ts'),
);
const modules = readdirSync(join(root, 'modules')).filter((name) =>
  existsSync(join(root, 'modules', name, 'index.ts')),
);

rmSync(out, { recursive: true, force: true });
await Promise.all([
  bundle({ index: 'supervisor/index.ts' }),
  bundle({ testing: 'supervisor/testing/index.ts' }),
  bundle(Object.fromEntries(modules.map((name) => [name, `modules/${name}/index.ts`])), 'modules'),
  ...programs.map((file) => bundle({ index: `supervisor/${file}` }, basename(file, '.entry.ts'))),
]);
execFileSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '--noCheck'], {
  cwd: root,
  stdio: 'inherit',
});
writeFileSync(join(out, '.built'), '');
