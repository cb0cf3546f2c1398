import { SvcError } from '../common/errors.ts';
import { didYouMean } from '../common/suggest.ts';
import { boot } from '../lifecycle/requests.ts';
import { narrowTo } from '../plan/plan.ts';
import { WorkerError } from '../runners/worker.ts';
import type { CommandInput } from '../runtime/definition.ts';
import type { Core } from './core.ts';
import { commandsOf } from './status.ts';

/** Runs `init` for a command's module and what that needs, then the command. The caller shuts down afterwards. */
export async function runCommand(
  core: Core,
  keyword: string,
  input: CommandInput,
  running: readonly string[],
): Promise<number> {
  const commands = commandsOf(core);
  const module = commands.find((command) => command.keyword === keyword)?.module;
  if (module === undefined) {
    const hint = didYouMean(
      keyword,
      commands.map((command) => command.keyword),
    );
    throw new SvcError('SVC_USAGE', `no module has a command named ${JSON.stringify(keyword)}.${hint}`);
  }
  core.launcher.initOnly = true;
  await core.adopt({ plan: narrowTo(core.plan, module, running), workers: new Map() });
  await boot(core.machine);
  const worker = core.launcher.of(module)[0]?.worker;
  if (worker === undefined)
    throw new SvcError('SVC_START_FAILED', `module "${module}" ended before its command could run`);

  worker.liftStallLimit();
  try {
    return await worker.request('command', { keyword, input });
  } catch (error) {
    if (!(error instanceof WorkerError)) throw error;
    if (core.machine.world.shuttingDown && !core.machine.failure)
      throw new SvcError('SVC_STOPPED', 'the command was interrupted');
    throw Object.assign(new SvcError('SVC_COMMAND_FAILED', `${keyword}: ${error.message}`), {
      stack: error.failure.stack,
    });
  }
}
