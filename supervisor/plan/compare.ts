import { isDeepStrictEqual } from 'node:util';
import type { ConfigSection, ModuleSpec } from '../manifest/types.ts';

/** The keys that a thread or process is created with, and that only a new one can change. */
const AT_LAUNCH = ['program', 'env', 'isolation', 'limits', 'cwd', 'ready', 'stopSignal'] as const;

export function changedKeys(before: ModuleSpec, after: ModuleSpec, keys?: readonly (keyof ModuleSpec)[]): string[] {
  const others = (Object.keys(after) as (keyof ModuleSpec)[]).filter((key) => key !== 'config');
  return (keys ?? others).filter((key) => !isDeepStrictEqual(before[key], after[key]));
}

export function changedAtLaunch(before: ModuleSpec, after: ModuleSpec): string[] {
  return changedKeys(before, after, AT_LAUNCH);
}

/** Where a value was written does not count: a line that has only moved changes nothing. */
export function sameConfig(before: ConfigSection, after: ConfigSection): boolean {
  return isDeepStrictEqual([before.value, before.variables], [after.value, after.variables]);
}
