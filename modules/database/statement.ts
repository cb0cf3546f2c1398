import type { Param, Statement } from './types.ts';

const KEYWORD = /^(?:[\s;]|--.*(?:\n|\r|$)|\/\*(?:[^*]|\*(?!\/))*\*\/)*([a-z]+)/i;
const TRANSACTION_CONTROL = new Set(['begin', 'start', 'commit', 'end', 'rollback', 'abort', 'savepoint', 'release']);

/** The first word of a statement, in lower case. */
export function keywordOf(sql: string): string | undefined {
  return KEYWORD.exec(sql)?.[1]?.toLowerCase();
}

/** What the drivers would store as something else without a word. */
function faultOf(value: Param | undefined): string | undefined {
  if (value === undefined) return 'is undefined. Pass null for NULL';
  if (Number.isNaN(value)) return 'is NaN';
  if (typeof value === 'string' && value.includes('\0')) return 'holds a NUL character. Pass a Buffer';
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return undefined;
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? 'is an invalid Date' : undefined;
  const plain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  return plain ? undefined : `is a ${value.constructor.name}, which SQL has no type for`;
}

/** Throws unless the statement is fit for a connection that other callers use next. */
export function checked({ sql, params = [] }: Statement): Required<Statement> {
  if (typeof sql !== 'string' || sql.includes('\0') || !/[a-z]/i.test(sql)) {
    throw new TypeError(`expected the text of an SQL statement, but got ${JSON.stringify(sql)}`);
  }
  const keyword = keywordOf(sql) ?? '';
  if (TRANSACTION_CONTROL.has(keyword)) {
    throw new TypeError(`${keyword.toUpperCase()} cannot be sent as a statement. Use transaction() or batch()`);
  }
  if (!Array.isArray(params)) throw new TypeError('expected the values of the placeholders in an array');
  for (const [index, value] of params.entries()) {
    const fault = faultOf(value);
    if (fault) throw new TypeError(`the value for $${index + 1} ${fault}`);
  }
  return { sql, params };
}

/** A 64-bit integer is a number wherever that is exact. */
export function narrow(integer: bigint): number | bigint {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}
