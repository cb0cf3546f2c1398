import { settlesWithin } from '../common/deferred.ts';
import { messageOf, SvcError } from '../common/errors.ts';
import { formatDuration } from '../common/format.ts';
import { restart } from '../lifecycle/requests.ts';
import type { Manifest } from '../manifest/types.ts';
import type { ReloadResult } from '../observe/events.ts';
import { type Change, diff, keepFixed, type Reloadable } from '../plan/diff.ts';
import { neededBy, type Plan, type PlannedModule } from '../plan/plan.ts';
import type { Core } from './core.ts';
import { settingsOf } from './launcher.ts';

/** A module that does not say in this time whether it can reload is restarted instead. */
const ANSWER_TIME = 5000;

/** Moves the running application to a manifest. If that fails halfway, it moves back, and then rejects. */
export async function reload(core: Core, wanted: Manifest, dryRun: boolean): Promise<ReloadResult> {
  const before = core.plan;
  // Before the draft, since `cluster` decides which modules run here.
  const { manifest, ignored } = keepFixed(before.manifest, wanted);
  const next = await core.draft(manifest);
  const changes = diff(before, next.plan, await reloadables(core));
  const result = { changes: changes.map((change) => asReported(core, next.plan, change)), ignored };
  const named = (...actions: string[]): string[] =>
    changes.filter(({ action }) => actions.includes(action)).map(({ module }) => module);
  // Most were loaded only to check a config.
  for (const [name, worker] of next.workers) {
    if (!dryRun && named('start', 'restart').includes(name)) continue;
    worker.kill();
    next.workers.delete(name);
  }
  if (dryRun) return result;

  for (const key of ignored) core.warn(`"${key}" has changed, but keeps its old value until svc starts again`);
  const called: string[] = [];
  const hasFailed = (name: string): boolean => core.machine.world.units.get(name)?.state === 'failed';
  const failedBefore = named('restart').filter(hasFailed);
  core.reloading = true;
  try {
    await core.adopt(next, named('restart'));
    for (const name of next.plan.modules.keys()) {
      const runHooks = named('reload').includes(name);
      if (runHooks) called.push(name);
      await inform(core, name, runHooks);
    }
    for (const [name, { insteadOf }] of core.scaled) {
      if (next.plan.modules.get(name)?.spec.replicas !== insteadOf) core.scaled.delete(name);
    }
    return result;
  } catch (error) {
    if (core.machine.world.shuttingDown) throw error;
    // One that had failed before, and has again, is as it was.
    const restarted = named('restart').filter((name) => !(failedBefore.includes(name) && hasFailed(name)));
    const outcome = await goBack(core, before, restarted, called).then(
      () => 'The last good state is back.',
      (second: unknown) => `Going back failed too: ${messageOf(second)}`,
    );
    throw new SvcError('SVC_RELOAD_FAILED', `${messageOf(error)}\n${outcome}`, { cause: error });
  } finally {
    core.reloading = false;
    core.switchboard.refresh();
  }
}

/** A module that is to stay down takes a change at its next start. */
function asReported({ machine }: Core, plan: Plan, change: Change): Change {
  if (change.action !== 'start' && change.action !== 'restart') return change;
  const needed = neededBy(plan.modules.values(), [change.module], false);
  const stopped = [...machine.world.stopped].find((name) => needed.has(name));
  if (stopped === undefined) return change;
  return { ...change, action: 'update', reason: `${change.reason}, but "${stopped}" was stopped by request` };
}

async function reloadables(core: Core): Promise<Map<string, Reloadable>> {
  const found = new Map<string, Reloadable>();
  const asking = core.launcher.started().map(async ({ name, worker, running }) => {
    if (!running) return;
    const { hasHook, readsAppConfig } = await worker.request('reloadable');
    found.set(name, { hasHook, readsAppConfig: readsAppConfig || found.get(name)?.readsAppConfig === true });
  });
  await settlesWithin(Promise.allSettled(asking), ANSWER_TIME);
  return found;
}

/** Gives a module's instances the settings of the plan in force, and with `runHooks` its config too. */
async function inform(core: Core, name: string, runHooks: boolean): Promise<void> {
  const { plan } = core;
  const { spec } = plan.modules.get(name) as PlannedModule;
  for (const { worker } of core.launcher.started().filter((live) => live.name === name)) {
    const done = worker.request('reload', { ...settingsOf(plan, spec), runHooks });
    if (!runHooks) continue;
    const inTime = await settlesWithin(done, spec.startTimeout);
    const problem = inTime
      ? await done.then(() => undefined, messageOf)
      : `it took over ${formatDuration(spec.startTimeout)}`;
    if (problem !== undefined) throw new Error(`onReload of module "${name}" failed: ${problem}`);
  }
}

/** A module whose hook cannot take the old config back is restarted with it. */
async function goBack(core: Core, plan: Plan, restarted: string[], hooked: string[]): Promise<void> {
  try {
    await core.adopt({ plan, workers: new Map() }, restarted);
  } finally {
    for (const name of plan.modules.keys()) {
      await inform(core, name, hooked.includes(name)).catch(() => restart(core.machine, name));
    }
  }
}
