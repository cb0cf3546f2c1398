import { constants } from 'node:os';
import type { Instance, InstanceEvents } from '../lifecycle/instance.ts';
import type { Failure } from '../observe/events.ts';
import { ReadyWatch } from './ready.ts';
import type { Worker } from './worker.ts';

/** An unchanged Node program, in a thread or a process. */
export class ScriptInstance implements Instance {
  readonly worker: Worker;
  readonly #context: ConstructorParameters<typeof ReadyWatch>[1];
  #watch: ReadyWatch | undefined;
  #stopping = false;

  constructor(worker: Worker, context: ConstructorParameters<typeof ReadyWatch>[1]) {
    this.worker = worker;
    this.#context = context;
  }

  start(events: InstanceEvents): void {
    const { worker } = this;
    const watch = new ReadyWatch(worker.spec.ready, this.#context, events.ready);
    this.#watch = watch;
    worker.onLine = (text) => watch.line(text);
    // One that ends while it loads has started too, if all it had to do was start.
    worker.loaded.then(
      () => watch.begin(),
      () => {},
    );
    void worker.ended.then((failure) => {
      watch.cancel();
      if (!failure && worker.spec.ready.kind === 'started') events.ready();
      events.ended(this.#stopping && this.#isStopSignal(failure) ? undefined : failure);
    });
  }

  stop(budget: number): void {
    const signal = this.worker.spec.stopSignal;
    this.#stopping = true;
    this.#watch?.cancel();
    if (!this.worker.signal(signal)) void this.worker.request('stop', { budget, signal });
  }

  kill(grace: number): void {
    this.worker.kill(grace);
  }

  #isStopSignal(failure: Failure | undefined): boolean {
    const signal = this.worker.spec.stopSignal;
    return failure?.signal === signal || failure?.exitCode === 128 + constants.signals[signal];
  }
}
