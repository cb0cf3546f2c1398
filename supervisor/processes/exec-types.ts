export interface ExecOptions {
  /** The program's working directory. */
  cwd?: string;
  /** Variables added to the module's own. */
  env?: Record<string, string | undefined>;
  /** Its standard input. Without this it reads nothing. */
  input?: string | Uint8Array;
  /** Milliseconds after which its process tree is killed. None by default. */
  timeout?: number;
  /** `false` resolves with the result after a non-zero exit code, a signal or the timeout too. */
  reject?: boolean;
  /** The most bytes it may print to each of `stdout` and `stderr` before it is killed. 64 MB by default. */
  maxBuffer?: number;
}

export interface ExecResult {
  /** As UTF-8 text, without the final newline. */
  stdout: string;
  stderr: string;
  /** Undefined when a signal ended it. */
  exitCode: number | undefined;
  signal: string | undefined;
}
