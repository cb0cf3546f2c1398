import { statSync } from 'node:fs';
import { sourceFiles } from '../build/sources.ts';
import { fileOf } from '../plan/loading.ts';
import type { Worker } from '../runners/worker.ts';

/** A takeover should have the CPUs to itself before the next spare loads. */
const REFILL_DELAY = 50;

interface Spare {
  worker: Worker;
  /** The files that a standby was loaded from. */
  files?: string[];
}

function changedSince(file: string, time: number): boolean {
  return (statSync(file, { throwIfNoEntry: false })?.ctimeMs ?? Number.POSITIVE_INFINITY) >= time;
}

/**
 * Workers that have loaded a module and not run its `init`: those that were loaded to check the manifest, and
 * standbys. A spare gets its config when it starts, so only its code can go stale.
 */
export class Spares {
  readonly #spares = new Map<string, Spare>();
  readonly #refills = new Map<string, NodeJS.Timeout>();

  put(name: string, worker: Worker): void {
    this.discard(name);
    this.#spares.set(name, { worker });
  }

  take(name: string): Worker | undefined {
    const spare = this.#spares.get(name);
    if (spare === undefined) return undefined;
    this.#spares.delete(name);
    const { worker, files } = spare;
    if (worker.alive && !files?.some((file) => changedSince(file, worker.createdAt))) return worker;
    worker.kill();
    return undefined;
  }

  /** Loads a standby soon, unless there is one. `loaded` is called when it could take over. */
  refill(name: string, create: () => Worker, loaded: () => void): void {
    if (this.#spares.has(name) || this.#refills.has(name)) return;
    const load = async (): Promise<void> => {
      const worker = create();
      const files = await sourceFiles(fileOf(worker.spec) as string);
      const usable = await worker.loaded.then(
        () => files !== undefined,
        () => false,
      );
      const wanted = this.#refills.get(name) === timer;
      if (wanted) this.#refills.delete(name);
      if (!wanted || !usable) return worker.kill();
      this.#spares.set(name, { worker, files });
      loaded();
    };
    // If it cannot be created, neither can a restart, which then reports why.
    const timer = setTimeout(() => load().catch(() => this.#refills.delete(name)), REFILL_DELAY);
    this.#refills.set(name, timer);
  }

  discard(name: string): void {
    clearTimeout(this.#refills.get(name));
    this.#refills.delete(name);
    this.#spares.get(name)?.worker.kill();
    this.#spares.delete(name);
  }

  clear(): void {
    for (const name of [...this.#spares.keys(), ...this.#refills.keys()]) this.discard(name);
  }
}
