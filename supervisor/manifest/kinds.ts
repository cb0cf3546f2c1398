import type { Program } from './types.ts';

type Kind = Program['kind'];

/** The module keys that only some kinds have. */
const KINDS_BY_KEY = new Map<string, Kind[]>([
  ['args', ['script', 'command']],
  ['ready', ['script', 'command']],
  ['stopSignal', ['script', 'command']],
  ['isolation', ['module', 'script']],
  ['limits', ['module', 'script']],
  ['config', ['module']],
  ['callTimeout', ['module']],
  ['health', ['module']],
  ['standby', ['module']],
]);

const ADVICE = new Map([
  ['args', ' Give a module its settings in config.'],
  ['ready', ' A module is ready when its init and start hooks have returned.'],
  ['isolation', ' A command always runs in a process of its own.'],
  ['config', ' Give it its settings in env or args.'],
]);

/** Why a key makes no sense for this kind of module, if it does not. */
export function misfit(key: string, kind: Kind, isolation: unknown): string | undefined {
  if (key === 'cwd' && kind !== 'command' && String(isolation).trim().toLowerCase() !== 'process') {
    return 'a thread has no working directory of its own. Add "isolation: process", or remove cwd.';
  }
  const kinds = KINDS_BY_KEY.get(key);
  if (!kinds || kinds.includes(kind)) return undefined;
  return `applies to a ${kinds.join(' or a ')}, and this is a ${kind}.${ADVICE.get(key) ?? ''}`;
}
