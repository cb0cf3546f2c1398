import { types } from 'node:util';
import { messageOf, SvcError } from '../common/errors.ts';

export type EncodedError =
  | { thrown: unknown }
  | {
      name: string;
      message: string;
      stack: string | undefined;
      fields: [string, unknown][];
      /** `cause`, and any other field that holds an error. */
      nested: [string, EncodedError][];
      errors: EncodedError[] | undefined;
    };

const MAX_DEPTH = 8;
const BUILT_IN = new Map<string, ErrorConstructor>(
  [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map((type) => [type.name, type]),
);

function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

function cloneable(value: unknown): boolean {
  try {
    structuredClone(value);
    return !(value instanceof URL);
  } catch {
    return false;
  }
}

function read(source: object, key: string): unknown {
  try {
    return (source as Record<string, unknown>)[key];
  } catch {
    return undefined;
  }
}

/** Whatever was thrown, as cloneable data. What cannot be cloned is left out. Never throws. */
export function encodeError(thrown: unknown, parents: unknown[] = []): EncodedError {
  if (!isError(thrown)) {
    if (cloneable(thrown)) return { thrown };
    if (typeof thrown !== 'object') return { thrown: messageOf(thrown) };
    const fields = Object.keys(thrown as object).map((key) => [key, read(thrown as object, key)]);
    return { thrown: Object.fromEntries(fields.filter(([, value]) => cloneable(value))) };
  }
  const path = [...parents, thrown];
  const follows = (value: unknown): boolean => path.length < MAX_DEPTH && !path.includes(value);
  const fields: [string, unknown][] = [];
  const nested: [string, EncodedError][] = [];
  for (const key of new Set(['code', 'cause', ...Object.keys(thrown)])) {
    const value = read(thrown, key);
    if (value === undefined) continue;
    if (isError(value)) {
      if (follows(value)) nested.push([key, encodeError(value, path)]);
    } else if (cloneable(value)) fields.push([key, value]);
  }
  const errors = thrown instanceof AggregateError && Array.isArray(thrown.errors) ? thrown.errors : undefined;
  const [name, stack] = [read(thrown, 'name'), read(thrown, 'stack')];
  return {
    name: typeof name === 'string' ? name : 'Error',
    message: messageOf(thrown),
    stack: typeof stack === 'string' ? stack : undefined,
    fields,
    nested,
    errors: errors?.filter(follows).map((error) => encodeError(error, path)),
  };
}

export function decodeError(encoded: EncodedError): unknown {
  if ('thrown' in encoded) return encoded.thrown;
  const { name, message, stack, errors } = encoded;
  const error = errors
    ? new AggregateError(errors.map(decodeError), message)
    : new (BUILT_IN.get(name) ?? Error)(message);
  const define = (key: string, value: unknown, enumerable: boolean): void => {
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  };
  if (error.name !== name) define('name', name, false);
  if (stack !== undefined) define('stack', stack, false);
  for (const [key, value] of encoded.fields) define(key, value, key !== 'cause');
  for (const [key, value] of encoded.nested) define(key, decodeError(value), key !== 'cause');
  return error;
}

export function notCloneable(what: string, cause: unknown): SvcError {
  // V8 quotes the whole source of a function.
  const reason = messageOf(cause).replace(/^(.{60}).{20,}( could not be cloned\.)$/s, '$1...$2');
  return new SvcError('SVC_NOT_CLONEABLE', `${what} cannot be sent: ${reason}`);
}
