import { relative } from 'node:path';
import type { Fault, KeyPath, Location } from './types.ts';

export function formatPath(path: KeyPath): string {
  return path.map((key, index) => (typeof key === 'number' ? `[${key}]` : index === 0 ? key : `.${key}`)).join('');
}

export function formatLocation({ file, line, column }: Location): string {
  const near = relative(process.cwd(), file);
  return `${near.startsWith('..') ? file : near}:${line}:${column}`;
}

function formatFault({ location, path, message }: Fault): string {
  return `${location ? `${formatLocation(location)}  ` : ''}${path?.length ? `${formatPath(path)}: ` : ''}${message}`;
}

/** Everything that is wrong with a manifest, its graph or its config, a line a fault. */
export class ManifestError extends Error {
  override readonly name = 'ManifestError';
  readonly code = 'SVC_INVALID_MANIFEST';
  readonly faults: Fault[];

  constructor(faults: Fault[]) {
    super(faults.map(formatFault).join('\n'));
    this.faults = faults;
  }
}
