import type { ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { settlesWithin } from '../common/deferred.ts';
import { Descendants, hasProc, sweep } from './descendants.ts';
import type { Reaper } from './reaper.ts';

export interface TreeEnd {
  exitCode?: number;
  signal?: string;
  /** The program could not be started. */
  error?: Error;
}

/** A child process and all that it starts. */
export interface Tree {
  child: ChildProcess;
  /**
   * Signals the whole group. A wrapper such as `sh` or `npm` often dies before the program it runs has finished
   * stopping, so the rest of the group has until `grace` ms from now, even if the main process exits.
   */
  signal(name: NodeJS.Signals, grace?: number): void;
  kill(): void;
  /** Resolves once the main process has exited, its descendants are killed and its pipes are drained. */
  ended: Promise<TreeEnd>;
}

const GRACE_POLL = 25;
const DRAIN_TIMEOUT = 250;

function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

/** The tree of a child that leads a session, and so a process group, of its own. */
export class RunningTree implements Tree {
  readonly child: ChildProcess;
  readonly ended: Promise<TreeEnd>;
  readonly #descendants: Descendants | undefined;
  /** Undefined once the number may be someone else's. */
  #group: number | undefined;
  #grace: { signal: NodeJS.Signals; until: number } | undefined;

  constructor(child: ChildProcess, pid: number, marker: string, reaper: Reaper) {
    this.child = child;
    this.#group = pid;
    this.#descendants = hasProc() ? new Descendants(pid, marker) : undefined;
    reaper.watch(pid);
    const closed = new Promise((resolve) => child.once('close', resolve));
    this.ended = new Promise<TreeEnd>((resolve) => {
      child.once('exit', (exitCode, signal) => resolve(signal ? { signal } : { exitCode: exitCode ?? 0 }));
    }).then(async (end) => {
      while (this.#stillStopping(pid)) await sleep(GRACE_POLL);
      send(-pid, 'SIGKILL');
      this.#group = undefined;
      reaper.forget(pid);
      if (this.#descendants) await sweep(this.#descendants);
      if (!(await settlesWithin(closed, DRAIN_TIMEOUT))) await this.#abandonPipes();
      return end;
    });
  }

  signal(name: NodeJS.Signals, grace = 0): void {
    if (this.#group === undefined) return;
    if (grace > 0) this.#grace = { signal: name, until: performance.now() + grace };
    // Notes who belongs to the tree, before the signal makes orphans of them.
    this.#descendants?.find();
    send(-this.#group, name);
  }

  kill(): void {
    if (this.#group === undefined) return;
    this.#grace = undefined;
    this.#descendants?.kill();
    send(-this.#group, 'SIGKILL');
  }

  /** Whether a process of the group is acting on the signal, and still has time to. */
  #stillStopping(group: number): boolean {
    if (!this.#grace || performance.now() >= this.#grace.until) return false;
    const bit = 1 << (constants.signals[this.#grace.signal] - 1);
    return this.#descendants?.find().some((info) => info.group === group && !(info.ignores & bit)) ?? send(-group, 0);
  }

  /** A process that could not be found holds a pipe. What is in it by now is read, in a full turn of the loop. */
  async #abandonPipes(): Promise<void> {
    const pipes = this.child.stdio.slice(1) as (Readable | null)[];
    for (const pipe of pipes) pipe?.resume();
    await nextTurn();
    await nextTurn();
    for (const pipe of pipes) pipe?.destroy();
  }
}
