import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { BuiltFiles } from './protocol.ts';

let typeScript: Promise<void> | undefined;

function nearestTsconfig(file: string): string | undefined {
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    if (existsSync(join(folder, 'tsconfig.json'))) return join(folder, 'tsconfig.json');
    if (folder === dirname(folder)) return undefined;
  }
}

async function registerTsx(file: string): Promise<void> {
  // Left alone, tsx reads the tsconfig.json of the working directory, which need not be the application's.
  const tsconfig = process.env.TSX_TSCONFIG_PATH ?? nearestTsconfig(file);
  if (tsconfig !== undefined) process.env.TSX_TSCONFIG_PATH = tsconfig;
  const [esm, commonjs] = await Promise.all([import('tsx/esm/api'), import('tsx/cjs/api')]);
  esm.register({ tsconfig });
  commonjs.register();
}

/** The path to load for a user's file: its build if there is one. Only TypeScript without a build brings in tsx. */
export async function prepareFile(file: string, built: BuiltFiles): Promise<string> {
  const output = built[file];
  if (output !== undefined) {
    process.setSourceMapsEnabled(true);
    return output;
  }
  if (/\.([cm]?ts|[jt]sx)$/.test(file)) {
    typeScript ??= registerTsx(file);
    await typeScript;
  }
  return file;
}

export async function importFile(file: string, built: BuiltFiles): Promise<Record<string, unknown>> {
  const exports = await import(pathToFileURL(await prepareFile(file, built)).href);
  // An ES module that was compiled to CommonJS has its exports one level down.
  return exports.default?.__esModule ? exports.default : exports;
}

/** A file that a module names, relative to the module's own. As in an import, `./a.js` may stand for `./a.ts`. */
export function resolveBeside(moduleFile: string, file: string | URL): string {
  const isUrl = file instanceof URL || file.startsWith('file:');
  const path = isUrl ? fileURLToPath(file) : resolve(dirname(moduleFile), file);
  const source = path.replace(/\.([cm]?)js$/, '.$1ts');
  return !existsSync(path) && existsSync(source) ? source : path;
}
