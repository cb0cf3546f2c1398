import { statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

export const MANIFEST_NAMES = ['svc.yaml', 'svc.yml', 'svc.json'];

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The first of `names` in the nearest directory, from `start` upward, that has any. */
export function findUpward(start: string, names: string[]): string | undefined {
  for (let directory = resolve(start); ; directory = dirname(directory)) {
    const found = names.map((name) => join(directory, name)).find(isFile);
    if (found || directory === dirname(directory)) return found;
  }
}

export function findManifest(cwd: string): string | undefined {
  return findUpward(cwd, MANIFEST_NAMES);
}
