import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { parse } from 'jsonc-parser';
import { findUpward, isFile } from '../manifest/find.ts';

/** Changes whenever older output would no longer run as its source does. */
export const FORMAT = 1;

/** What a build was made from. Paths are relative to the manifest's folder, so that the whole can be moved. */
export interface BuildRecord {
  format: number;
  /** The files that svc itself loads, and their outputs. */
  entries: Record<string, string>;
  /** The hashes of what was compiled, of the settings that it was compiled under, and of what came out. */
  sources: Record<string, string>;
  settings: Record<string, string>;
  outputs: Record<string, string>;
}

export function hashOf(content: string | Uint8Array): string {
  return createHash('sha256').update(content).digest('base64url');
}

export function readJson(file: string | undefined): Record<string, unknown> {
  return { ...(file && parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, ''))) };
}

/** The hashes of the tsconfig files, and of the package.json keys, that decide how the sources compile. */
export function settingsOf(root: string, sources: string[]): Record<string, string> {
  const hashes: Record<string, string> = {};
  const addTsconfig = (file: string | undefined): void => {
    if (file === undefined || relative(root, file) in hashes) return;
    const content = readJson(file);
    hashes[relative(root, file)] = hashOf(JSON.stringify(content));
    // One that comes from a package is left out, since a production install does not have it.
    for (const base of [content.extends].flat()) {
      if (typeof base !== 'string' || !base.startsWith('.')) continue;
      addTsconfig([base, `${base}.json`].map((name) => join(dirname(file), name)).find(isFile));
    }
  };
  for (const folder of new Set(sources.map((source) => dirname(resolve(root, source))))) {
    addTsconfig(findUpward(folder, ['tsconfig.json']));
    const file = findUpward(folder, ['package.json']);
    const { type, imports } = readJson(file);
    if (file) hashes[relative(root, file)] = hashOf(JSON.stringify([type, imports]));
  }
  return hashes;
}

/** The files that are no longer what they were when the build was made. */
export function changesSince(record: BuildRecord, root: string): string[] {
  const changed = Object.entries({ ...record.sources, ...record.outputs })
    .filter(([path, hash]) => !isFile(resolve(root, path)) || hashOf(readFileSync(resolve(root, path))) !== hash)
    .map(([path]) => path);
  const settings = settingsOf(root, Object.keys(record.sources));
  const reset = Object.keys({ ...record.settings, ...settings }).filter(
    (path) => record.settings[path] !== settings[path],
  );
  return [...changed, ...reset];
}
