// What the modules that can use a server have in common.
import type { Context } from 'svc-supervisor';
import { z } from 'zod';

/** Empty text counts as no server, so that `url: ${SOME_URL:-}` picks the back end. */
export function serverUrl(...schemes: string[]): z.ZodType<string | undefined, string | undefined> {
  const fits = (url: string): boolean => URL.canParse(url) && schemes.some((name) => url.startsWith(`${name}://`));
  return z
    .string()
    .refine((url) => url === '' || fits(url), `expected a URL that begins with ${schemes.join(':// or ')}://`)
    .transform((url) => url || undefined)
    .optional();
}

/** The error of a call that failed for want of the server. It names the server, but not the login in its URL. */
export function unavailable(product: string, url: string, cause?: unknown): Error {
  const { message, code } = (cause ?? {}) as { message?: string; code?: string };
  const reason = message || code || 'the connection is down';
  const error = new Error(`${product} at ${new URL(url).host || 'its socket'} is unavailable: ${reason}`);
  return Object.assign(error, { code: 'SVC_UNAVAILABLE' });
}

/** Refuses a second replica of a module whose state is its own. */
export function requireOneReplica({ name, replica }: Pick<Context, 'name' | 'replica'>, reason: string): void {
  if (replica > 0) throw new Error(`"${name}" cannot have replicas: ${reason}`);
}

/** Validates an argument of a call. A fault is a TypeError that begins with `what`. */
export function parse<Output>(what: string, schema: z.ZodType<Output>, input: unknown): Output {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const faults = result.error.issues.map(({ path, message }) => `${[what, ...path].join('.')}: ${message}`);
  throw new TypeError(faults.join('; '));
}
