import { formatDuration } from '../common/format.ts';
import type { CrashReport, Failure } from '../observe/events.ts';
import type { Clock } from './clock.ts';
import type { Instance } from './instance.ts';
import { backoff, type Decision, decide, recent, type StopTimes, stopTimes } from './policy.ts';
import { outcomeOf, type Run, rolls, type Slot, type Unit } from './unit.ts';

/** What the life of a run needs from the state machine. */
export interface RunHost {
  clock: Clock;
  launch(name: string, replica: number): Instance;
  /** Every change of state goes through here, so that the machine acts on it. */
  input(change: () => void): void;
  isHeld(unit: Unit): boolean;
  crashed(unit: Unit, report: CrashReport): void;
  /** A replica that had been running is about to be restarted. */
  restarting(unit: Unit): void;
  /** A replica could not start, or none has anything left to try. `proven`: the last one had been running. */
  failed(unit: Unit, proven: boolean): void;
}

/** Takes single runs from start to end, and decides what follows an end. When to start and stop is not its job. */
export class Runs {
  readonly #host: RunHost;

  constructor(host: RunHost) {
    this.#host = host;
  }

  start(unit: Unit, slot: Slot): void {
    const { input, launch } = this.#host;
    const { name, startTimeout } = unit.spec;
    const run: Run = { instance: launch(name, slot.replica), phase: 'starting', stale: false };
    slot.runs.push(run);
    if (Number.isFinite(startTimeout)) {
      this.#setTimer(run, startTimeout, () => {
        const message = `${unit.spec.job ? 'did not finish' : 'was not ready'} within its startTimeout of ${formatDuration(startTimeout)}`;
        this.#fault(unit, run, { phase: run.instance.phase ?? 'start', cause: 'timeout', message });
      });
    }
    run.instance.start({
      ready: () => input(() => this.#ready(unit, slot, run)),
      fault: (failure) => input(() => this.#fault(unit, run, failure)),
      ended: (failure) => input(() => this.#ended(unit, slot, run, failure)),
    });
  }

  /** For a run that is already stopping, this can only bring its deadline forward. */
  stop(run: Run, { budget, grace }: StopTimes): void {
    const forceAt = this.#host.clock.now() + budget;
    if (run.forced || forceAt >= (run.forceAt ?? Number.POSITIVE_INFINITY)) return;
    run.forceAt = forceAt;
    this.#setTimer(run, budget, () => this.kill(run, `did not stop within ${formatDuration(budget)}`, grace));
    if (run.phase === 'stopping') return;
    run.phase = 'stopping';
    run.instance.stop(budget);
  }

  kill(run: Run, why: string, grace: number): void {
    if (run.forced) return;
    run.cancelTimer?.();
    run.phase = 'stopping';
    run.forced = { phase: 'stop', cause: 'timeout', message: `${why}, and was ended by force` };
    run.instance.kill(grace);
  }

  #setTimer(run: Run, ms: number, fn: () => void): void {
    run.cancelTimer?.();
    run.cancelTimer = this.#host.clock.after(ms, () => this.#host.input(fn));
  }

  #ready(unit: Unit, slot: Slot, run: Run): void {
    // It may have been told to stop while this message was on its way.
    if (run.phase !== 'starting') return;
    run.cancelTimer?.();
    run.phase = 'running';
    slot.proven ||= !run.stale;
    slot.failedStarts = 0;
    unit.regrouping = false;
  }

  #fault(unit: Unit, run: Run, failure: Failure): void {
    if (run.phase === 'stopping') return;
    run.fault = failure;
    this.stop(run, stopTimes(unit.spec.stopTimeout));
  }

  #ended(unit: Unit, slot: Slot, run: Run, ending: Failure | undefined): void {
    const { phase } = run;
    run.cancelTimer?.();
    run.phase = 'stopping';
    run.forced ??= ending;
    slot.runs = slot.runs.filter((other) => other !== run);
    const exit: Failure = {
      phase: phase === 'starting' ? 'start' : 'run',
      cause: 'exit',
      exitCode: 0,
      message: `exited with code 0${phase === 'starting' ? ' before it was ready' : ''}`,
    };

    if (phase === 'stopping' && !run.fault) {
      if (run.forced) this.#report(unit, slot, run.forced, null);
      return;
    }
    const failure = run.fault ?? ending ?? (phase === 'starting' && !unit.spec.job ? exit : undefined);
    if (failure && !run.stale && !slot.proven && rolls(unit)) this.#abandonRoll(unit);

    // With another run in the slot, this was one half of a rolling restart, and the other half carries on.
    const carriesOn = slot.runs.some((other) => other.phase !== 'stopping');
    if (carriesOn || this.#host.isHeld(unit) || slot.replica >= unit.spec.replicas) {
      const report = failure && this.#report(unit, slot, failure, null);
      if (carriesOn && !run.stale) unit.startFailure = report;
      return;
    }
    unit.regrouping = false;
    this.#follow(unit, slot, failure, exit, run.stale);
  }

  /** A new version that cannot start leaves the old one serving. */
  #abandonRoll(unit: Unit): void {
    for (const slot of unit.slots) {
      const serving = slot.runs.find((run) => run.phase === 'running');
      if (serving === undefined) continue;
      // A successor that is still starting beside it is now the one to go.
      for (const run of slot.runs) run.stale = run !== serving;
      slot.proven = true;
    }
  }

  #follow(unit: Unit, slot: Slot, failure: Failure | undefined, exit: Failure, stale: boolean): void {
    const { clock, input } = this.#host;
    const decision: Decision = stale ? { action: 'restart', delay: 0 } : this.#decide(unit, slot, failure);
    const delay = decision.action === 'restart' ? decision.delay : null;
    const report = decision.action === 'completed' ? undefined : this.#report(unit, slot, failure ?? exit, delay);

    if (decision.action !== 'restart') {
      slot.outcome = decision.action;
      if (report && !slot.proven) unit.startFailure = report;
      if (outcomeOf(unit) === 'failed' || (report && !slot.proven)) this.#host.failed(unit, slot.proven);
      return;
    }
    unit.restarts++;
    if (slot.proven) this.#host.restarting(unit);
    if (decision.delay === 0) return;
    slot.cancelBackoff = clock.after(decision.delay, () =>
      input(() => {
        slot.cancelBackoff = undefined;
      }),
    );
  }

  #decide({ spec }: Unit, slot: Slot, failure: Failure | undefined): Decision {
    if (spec.job && !failure) return { action: 'completed' };
    if (!slot.proven) {
      if (++slot.failedStarts > spec.startRetries) return { action: 'failed' };
      return { action: 'restart', delay: backoff(spec.restart, slot.failedStarts + 1) };
    }
    const now = this.#host.clock.now();
    const decision = decide(spec.restart, failure === undefined, slot.crashes, now);
    slot.crashes = [...recent(spec.restart, slot.crashes, now), now];
    return decision;
  }

  #report(unit: Unit, { replica }: Slot, failure: Failure, nextTry: number | null): CrashReport {
    const time = Math.round(this.#host.clock.now());
    const report = { module: unit.spec.name, replica, ...failure, time, restarts: unit.restarts, nextTry };
    unit.lastCrash = report;
    this.#host.crashed(unit, report);
    return report;
  }
}
