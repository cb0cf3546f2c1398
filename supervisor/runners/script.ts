import type { Instance, InstanceEvents } from '../lifecycle/instance.ts';
import type { Failure } from '../observe/events.ts';
import { ReadyWatch } from './ready.ts';
import { obeyed } from './transport.ts';
import type { Worker } from './worker.ts';

/** An unchanged Node program, in a thread or a process. */
export class ScriptInstance implements Instance {
  readonly worker: Worker;
  readonly #context: ConstructorParameters<typeof ReadyWatch>[1];
  #watch: ReadyWatch | undefined;
  #phase: 'start' | 'run' | 'stop' = 'start';

  constructor(worker: Worker, context: ConstructorParameters<typeof ReadyWatch>[1]) {
    this.worker = worker;
    this.#context = context;
  }

  start(events: InstanceEvents): void {
    const { worker } = this;
    const watch = new ReadyWatch(worker.spec.ready, this.#context, () => {
      this.#phase = 'run';
      events.ready();
    });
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
      events.ended(failure && this.#place(failure));
    });
  }

  stop(budget: number): void {
    const signal = this.worker.spec.stopSignal;
    const problem = this.#phase === 'start' && this.#watch?.complaint;
    if (problem) this.worker.warn(problem);
    this.#phase = 'stop';
    this.#watch?.cancel();
    if (!this.worker.signal(signal)) void this.worker.request('stop', { budget, signal });
  }

  kill(grace: number): void {
    this.worker.kill(grace);
  }

  /** The script knows when it has loaded, but not whether it was ready or has been told to stop. */
  #place(failure: Failure): Failure | undefined {
    const phase = this.#phase;
    if (phase === 'stop' && obeyed(failure, this.worker.spec.stopSignal)) return undefined;
    return phase === 'start' && failure.phase === 'load' ? failure : { ...failure, phase };
  }
}
