import type { ModuleSpec } from '../manifest/types.ts';
import type { CrashReport, Failure, ModuleState } from '../observe/events.ts';
import type { Instance } from './instance.ts';

/** What the state machine knows of a module. */
export interface UnitSpec
  extends Pick<
    ModuleSpec,
    'name' | 'enabled' | 'essential' | 'replicas' | 'restart' | 'startTimeout' | 'startRetries' | 'stopTimeout'
  > {
  requires: readonly string[];
  after: readonly string[];
  /** It is ready once it has exited cleanly. */
  job: boolean;
}

export interface Run {
  readonly instance: Instance;
  phase: 'starting' | 'running' | 'stopping';
  /** To be replaced by a run with the current code and config. */
  stale: boolean;
  /** Why it is being stopped, when that is its own failure. */
  fault?: Failure;
  /** Why it was killed. */
  forced?: Failure;
  /** When its stop is forced. */
  forceAt?: number;
  cancelTimer?: () => void;
}

/** One replica. It has one run at most, except that in a rolling restart a stale run overlaps its successor. */
export interface Slot {
  readonly replica: number;
  runs: Run[];
  /** It has been ready since it was last asked to start. Until then a failure is one of starting, not a crash. */
  proven: boolean;
  failedStarts: number;
  crashes: number[];
  outcome?: 'failed' | 'completed';
  cancelBackoff?: () => void;
}

/**
 * `up`: it runs, or is on its way. `waiting`: a dependency holds it up until somebody acts. `gone`: it does not come
 * back by itself.
 */
export type Availability = 'up' | 'waiting' | 'gone';

export interface Unit {
  spec: UnitSpec;
  slots: Slot[];
  /** A reload is about to remove or disable it. */
  leaving: boolean;
  /** It went down with a group, and has not tried to come back yet. */
  regrouping: boolean;
  restarts: number;
  lastCrash?: CrashReport;
  /** Why the last request to start it came to nothing. */
  startFailure?: CrashReport;
  state: ModuleState;
  since: number;
  availability: Availability;
  waitingFor: string[];
}

export function createUnit(spec: UnitSpec, now: number): Unit {
  return {
    spec,
    slots: [],
    leaving: false,
    regrouping: false,
    restarts: 0,
    state: spec.enabled ? 'waiting' : 'disabled',
    since: now,
    availability: 'up',
    waitingFor: [],
  };
}

/** Adds the slots that `replicas` asks for, and removes surplus ones once they are empty. */
export function resize(unit: Unit): void {
  for (let replica = unit.slots.length; replica < unit.spec.replicas; replica++) {
    unit.slots.push({ replica, runs: [], proven: false, failedStarts: 0, crashes: [] });
  }
  while (unit.slots.length > unit.spec.replicas && unit.slots.at(-1)?.runs.length === 0) {
    unit.slots.pop()?.cancelBackoff?.();
  }
}

/** Forgets a slot's past, so that its next start is a first one. */
export function renew(slot: Slot): void {
  slot.cancelBackoff?.();
  Object.assign(slot, { proven: false, failedStarts: 0, crashes: [], cancelBackoff: undefined });
}

export function wantedSlots(unit: Unit): Slot[] {
  return unit.slots.slice(0, unit.spec.replicas);
}

export function hasRun(unit: Unit, matches: (run: Run) => boolean = () => true): boolean {
  return unit.slots.some((slot) => slot.runs.some(matches));
}

/** Set when no replica has anything left to try. */
export function outcomeOf(unit: Unit): 'failed' | 'completed' | undefined {
  const slots = wantedSlots(unit);
  if (slots.some((slot) => slot.outcome === undefined)) return undefined;
  return slots.some((slot) => slot.outcome === 'failed') ? 'failed' : 'completed';
}

export function rolls(unit: Unit): boolean {
  return unit.spec.replicas > 1 && !unit.spec.job;
}
