import { SvcError } from '../../common/errors.ts';
import { Threads } from '../../runners/threads.ts';
import { takeLauncher } from '../host/launcher.ts';
import { holdYoungGeneration } from '../host/young-generation.ts';
import type { Invocation } from '../program.ts';

const EARLY_THREADS = 3;

interface Options {
  detach?: boolean;
  logFile?: string;
  watch?: boolean;
  only?: string[];
}

export default async function start(
  { target, options }: Invocation<Options>,
  modules: string[],
): Promise<number | undefined> {
  const { detach, logFile, watch, only } = options;
  if (modules.length > 0) {
    if (detach || logFile || watch || only) {
      const advice = `To launch it with only some modules, use --only ${modules.join(',')}.`;
      throw new SvcError('SVC_USAGE', `Starting a module of the running application takes no options. ${advice}`);
    }
    await (await import('../each-module.ts')).eachModule(target, 'start', modules);
    return 0;
  }
  if (logFile !== undefined && !detach) {
    throw new SvcError('SVC_USAGE', '--log-file goes with --detach. In the foreground, redirect standard output.');
  }
  const launcher = takeLauncher();
  if (detach && !launcher) return (await import('../host/detach.ts')).detach(logFile);
  holdYoungGeneration();
  // They start while this thread loads the supervisor and reads the manifest.
  const threads = new Threads();
  threads.expect(EARLY_THREADS);
  return (await import('../host/foreground.ts')).foreground(target, { watch, only, threads }, launcher);
}
