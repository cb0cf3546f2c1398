import { SvcError } from '../common/errors.ts';
import { didYouMean } from '../common/suggest.ts';
import { describeFailure, type Goal, type Machine, shuttingDown } from './machine.ts';
import { type Facts, type Survey, type World, withDependents, withRequirements } from './survey.ts';
import { createUnit, hasRun, outcomeOf, renew, resize, type Unit, type UnitSpec } from './unit.ts';

// What can be asked of the state machine. Each request changes what should be, and waits until it is so.

export interface Layout {
  /** In start order. */
  units: readonly UnitSpec[];
  startConcurrency: number;
  shutdownTimeout: number;
}

/** Resolves when every module is up or has failed. If an essential one fails, rejects after the rest have stopped. */
export async function boot(machine: Machine): Promise<void> {
  await machine.request(() => {
    machine.phase = 'booting';
    return (all) => {
      for (const [unit, facts] of all) {
        const starved = facts.blocked && !facts.off && unit.slots.every((slot) => !slot.proven && !slot.outcome);
        if (starved) machine.lose(unit, whyBlocked(machine.world, all, unit));
      }
      if (machine.world.shuttingDown) return true;
      if ([...all.values()].some((facts) => facts.pending)) return false;
      machine.phase = 'running';
      return true;
    };
  });
  if (machine.phase === 'running') return;
  await machine.ended;
  throw machine.failure ? new SvcError('SVC_START_FAILED', machine.failure) : shuttingDown();
}

/** Starts what it requires, then it, then those that were waiting for it. */
export function start(machine: Machine, name: string): Promise<void> {
  return machine.request(() => {
    const unit = enabledUnit(machine.world, name);
    for (const member of withRequirements(machine.world, unit)) revive(machine.world, member, member === unit);
    return cameUp(machine.world, [unit]);
  });
}

/** Stops what requires it, then it. */
export function stop(machine: Machine, name: string): Promise<void> {
  return machine.request(() => {
    const { world } = machine;
    const unit = findUnit(world, name);
    if (unit.spec.enabled) world.stopped.add(name);
    const earlier = new Map([...withDependents(world, [unit])].map((member) => [member, member.lastCrash]));
    return () => {
      if (unit.spec.enabled && !world.stopped.has(name)) {
        throw new SvcError('SVC_STOP_FAILED', `module "${name}" was started again before it had stopped`);
      }
      // Looked up anew, since a reload may free a dependent meanwhile.
      if ([...withDependents(world, [unit])].some((member) => hasRun(member))) return false;
      const offenders = [...earlier].filter(([member, report]) => member.lastCrash !== report);
      if (offenders.length === 0) return true;
      const lines = offenders.map(([{ spec, lastCrash }]) => `module "${spec.name}": ${lastCrash?.message}`);
      throw new SvcError('SVC_STOP_FAILED', `module "${name}" has stopped, but not cleanly\n${lines.join('\n')}`);
    };
  });
}

/** Replaces its instances: alone, unless its restart policy takes others along, and rolling if it has replicas. */
export function restart(machine: Machine, name: string): Promise<void> {
  return machine.request(() => {
    const unit = enabledUnit(machine.world, name);
    for (const member of withRequirements(machine.world, unit)) revive(machine.world, member, false);
    replace(machine, unit);
    return cameUp(machine.world, [unit]);
  });
}

export function scale(machine: Machine, name: string, replicas: number): Promise<void> {
  return machine.request(() => {
    const unit = enabledUnit(machine.world, name);
    rescale(unit);
    unit.spec = { ...unit.spec, replicas };
    return cameUp(machine.world, [unit], true);
  });
}

/**
 * Moves to another layout. What it removes or disables stops first, in the old order, so that a successor finds its
 * port free. Then `between` runs, the new modules start, and those named in `replaced` restart.
 */
export async function configure(
  machine: Machine,
  layout: Layout,
  replaced: readonly string[] = [],
  between?: () => void,
): Promise<void> {
  const { world } = machine;
  const staying = new Set(layout.units.filter((spec) => spec.enabled).map((spec) => spec.name));
  await machine.request(() => {
    for (const [name, unit] of world.units) unit.leaving = unit.spec.enabled && !staying.has(name);
    const going = [
      ...withDependents(
        world,
        [...world.units.values()].filter((unit) => unit.leaving),
      ),
    ];
    return () => !going.some((unit) => hasRun(unit));
  });
  await machine.request(() => {
    if (world.shuttingDown) throw shuttingDown();
    between?.();
    const touched: Unit[] = [];
    const units = new Map<string, Unit>();
    for (const spec of layout.units) {
      const known = world.units.get(spec.name);
      const unit = known ?? createUnit(spec, Math.round(machine.clock.now()));
      const added = spec.enabled && !known?.spec.enabled;
      if (added) retry(unit, true);
      else if (spec.replicas !== unit.spec.replicas) rescale(unit);
      if (added || spec.replicas !== unit.spec.replicas || replaced.includes(spec.name)) touched.push(unit);
      Object.assign(unit, { spec, leaving: false, startFailure: undefined });
      resize(unit);
      units.set(spec.name, unit);
    }
    world.units = units;
    world.startConcurrency = layout.startConcurrency;
    machine.shutdownTimeout = layout.shutdownTimeout;
    for (const unit of touched) if (replaced.includes(unit.spec.name)) replace(machine, unit);
    return machine.phase === 'idle' ? () => true : cameUp(world, touched, true);
  });
}

export function findUnit(world: World, name: string): Unit {
  const unit = world.units.get(name);
  if (unit) return unit;
  throw new SvcError('SVC_USAGE', `no module is named ${JSON.stringify(name)}.${didYouMean(name, world.units.keys())}`);
}

function enabledUnit(world: World, name: string): Unit {
  if (world.shuttingDown) throw shuttingDown();
  const unit = findUnit(world, name);
  if (unit.spec.enabled) return unit;
  throw new SvcError('SVC_USAGE', `module "${name}" is disabled. Set "enabled: true" for it in the manifest.`);
}

/** Gives the replicas that are down a fresh start. One that has completed runs again only if `again`. */
function retry(unit: Unit, again: boolean): void {
  unit.startFailure = undefined;
  for (const slot of unit.slots) {
    if (slot.runs.length > 0 || (slot.outcome === 'completed' && !again)) continue;
    renew(slot);
    slot.outcome = undefined;
  }
}

/** Before the number of replicas changes: those that stay may be the very ones that have failed. */
function rescale(unit: Unit): void {
  if (outcomeOf(unit) === undefined) retry(unit, false);
}

function revive(world: World, unit: Unit, again: boolean): void {
  // One that is still on its way down has yet to prove that it comes back.
  if (world.stopped.delete(unit.spec.name)) {
    for (const slot of unit.slots) if (slot.runs.every((run) => run.phase === 'stopping')) renew(slot);
  }
  retry(unit, again);
}

function replace(machine: Machine, unit: Unit): void {
  if (hasRun(unit)) {
    unit.restarts++;
    machine.regroup(unit);
  }
  retry(unit, true);
  for (const slot of unit.slots) {
    renew(slot);
    for (const run of slot.runs) run.stale = true;
  }
}

/** Done when the units and their dependents have settled. With `unlessOff`, one that is to stay down is no failure. */
function cameUp(world: World, units: Unit[], unlessOff = false): Goal {
  return (all) => {
    if (world.shuttingDown) throw shuttingDown();
    const busy = (unit: Unit): boolean => {
      const facts = all.get(unit);
      if (facts === undefined || facts.off) return false;
      const returning = unit.regrouping && !facts.blocked && outcomeOf(unit) === undefined;
      return facts.pending || returning || hasRun(unit, (run) => run.phase === 'stopping');
    };
    if ([...withDependents(world, units)].some(busy)) return false;
    for (const unit of units) {
      const facts = all.get(unit);
      if (facts === undefined || (facts.off && unlessOff)) continue;
      if (unit.startFailure || (facts.blocked && (facts.off || !facts.usable))) {
        throw new SvcError('SVC_START_FAILED', `module "${unit.spec.name}" ${whyBlocked(world, all, unit)}`);
      }
    }
    return true;
  };
}

function whyBlocked(world: World, all: Survey, unit: Unit): string {
  if (unit.startFailure || outcomeOf(unit) === 'failed') return describeFailure(unit.startFailure ?? unit.lastCrash);
  const cause = unit.spec.requires
    .map((name) => world.units.get(name) as Unit)
    .find((other) => {
      const { blocked, usable } = all.get(other) as Facts;
      return blocked && !usable;
    });
  return cause ? `requires "${cause.spec.name}", which ${whyBlocked(world, all, cause)}` : 'was stopped';
}
