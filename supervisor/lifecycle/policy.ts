import type { RestartPolicy } from '../manifest/types.ts';

export type Decision = { action: 'restart'; delay: number } | { action: 'completed' } | { action: 'failed' };

/** The first try after a failure is immediate; each further one waits twice as long. */
export function backoff({ backoff: { min, max } }: RestartPolicy, failures: number): number {
  return failures <= 1 ? 0 : Math.min(max, min * 2 ** Math.min(failures - 2, 64));
}

/** The times in `history` that still count against the budget. */
export function recent(policy: RestartPolicy, history: readonly number[], now: number): number[] {
  return history.filter((time) => now - time < policy.window);
}

/** What follows the end of an instance that had been running. `history` holds the times of its earlier ends. */
export function decide(policy: RestartPolicy, clean: boolean, history: readonly number[], now: number): Decision {
  if (clean && policy.policy !== 'always') return { action: 'completed' };
  const failures = recent(policy, history, now).length + 1;
  if (policy.policy === 'never' || failures > policy.max) return { action: 'failed' };
  return { action: 'restart', delay: backoff(policy, failures) };
}

export interface StopTimes {
  /** The time to stop in order. */
  budget: number;
  /** The time that force may take after it. */
  grace: number;
}

const KILL_GRACE = 1000;
const RESERVE_A_LEVEL = 1000;

/**
 * Shares out the `remaining` time of a shutdown. A module may use its whole `stopTimeout`, except for what the
 * `levelsBelow` modules that wait on it need, so that one that hangs cannot cost the others their stop hooks.
 */
export function stopTimes(stopTimeout: number, remaining = Number.POSITIVE_INFINITY, levelsBelow = 0): StopTimes {
  const left = Math.max(0, remaining);
  const allowance = left - levelsBelow * Math.min(RESERVE_A_LEVEL, left / (levelsBelow + 1));
  const grace = Math.min(KILL_GRACE, allowance / 4);
  return { budget: Math.min(stopTimeout, allowance - grace), grace };
}
