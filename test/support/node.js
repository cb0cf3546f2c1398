import { cpSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

/** Copies this Node to `prefix`/bin, and the libraries it brings along to `prefix`/lib. Returns the program's path. */
export function copyNode(prefix) {
  const own = resolve(process.execPath, '../../lib');
  const libraries = process.report.getReport().sharedObjects.filter((file) => resolve(dirname(file)) === own);
  for (const file of libraries) cpSync(realpathSync(file), join(prefix, 'lib', basename(file)));
  const node = join(prefix, 'bin/node');
  cpSync(process.execPath, node);
  return node;
}
