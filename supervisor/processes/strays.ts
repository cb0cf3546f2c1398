import { Descendants, hasProc, sweep } from './descendants.ts';

/** The processes that a thread starts by itself, with `child_process`. A variable that they inherit marks them. */
export class Strays {
  readonly variable: string;
  readonly value: string;
  /** Has them killed if svc is. */
  readonly guard: () => void;

  constructor(variable: string, value: string, guard: () => void) {
    this.variable = variable;
    this.value = value;
    this.guard = guard;
  }

  async kill(): Promise<void> {
    if (hasProc()) await sweep(new Descendants(undefined, `${this.variable}=${this.value}`));
  }
}
