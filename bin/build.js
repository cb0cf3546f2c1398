// Builds the package into .build/. Code that a worker loads is bundled, because each file costs time in every thread.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const out = join(root, '.build');

/** An `import` of a built-in module loads all of its lazy parts, which costs each thread time and memory. */
const withLazyBuiltins = (code) =>
  code.replace(
    /^import (\{[^}]*\}|\* as \w+) from ("node:[\w/]+");$/gm,
    (_, names, id) => `const ${names.replace('* as ', '').replaceAll(' as ', ': ')} = process.getBuiltinModule(${id});`,
  );

/** zod is about a hundred files, most of them translations. The command line takes in the part that it uses. */
const inlineZod = {
  name: 'inline-zod',
  setup(bundler) {
    bundler.onResolve({ filter: /^zod$/ }, () => ({ path: fileURLToPath(import.meta.resolve('zod')) }));
  },
};

async function bundle(entryPoints, folder = '') {
  const { outputFiles } = await build({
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
    plugins: folder === 'cli' ? [inlineZod] : [],
    write: false,
    logLevel: 'warning',
  });
  for (const { path, text } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, withLazyBuiltins(text));
  }
}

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
copyFileSync(new URL('LICENSE', import.meta.resolve('zod')), join(out, 'cli/zod.LICENSE'));
execFileSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '--noCheck'], {
  cwd: root,
  stdio: 'inherit',
});
writeFileSync(join(out, '.built'), '');
