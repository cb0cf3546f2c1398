/** An error that svc raises itself. Callers tell the kinds apart by `code`. */
export class SvcError extends Error {
  readonly code: string;

  constructor(code: string, message: string, { cause, ...fields }: Record<string, unknown> = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    Object.assign(this, fields);
  }
}
SvcError.prototype.name = 'SvcError';

/** The text of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  try {
    const message = (thrown as Error | null)?.message;
    if (typeof message === 'string') return message;
    return typeof thrown === 'object' ? JSON.stringify(thrown) : String(thrown);
  } catch {
    return 'a value that cannot be printed';
  }
}

export function codeOf(thrown: unknown): unknown {
  return (thrown as { code?: unknown } | null | undefined)?.code;
}
