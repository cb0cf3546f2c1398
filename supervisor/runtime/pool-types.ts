export interface PoolOptions {
  /** The most threads it runs. By default, the CPUs that this process or its container may use. */
  size?: number;
  /** How many tasks may wait for a thread. One more is rejected with `SVC_OVERLOADED`. 1,000 by default. */
  maxQueue?: number;
  /** The milliseconds after which an idle thread ends. 30,000 by default. */
  idleTimeout?: number;
}

export interface Pool<Input = unknown, Output = unknown> {
  readonly size: number;
  /** `name` picks an export other than the default. An abort ends a running task by ending its thread. */
  run(input: Input, options?: { signal?: AbortSignal; name?: string }): Promise<Output>;
}
