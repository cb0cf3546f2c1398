import { z } from 'zod';

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES: Record<string, number> = { b: 1, kb: 2 ** 10, mb: 2 ** 20, gb: 2 ** 30, tb: 2 ** 40 };
const LONGEST_TIMER = 24 * 86_400_000;

type Given = z.ZodType<number, number | string>;
type Quantity = z.ZodPrefault<Given>;

/** A number of the smallest unit, or terms such as `1m 30s`. NaN for anything else. */
function read(input: unknown, units: Record<string, number>): number {
  if (typeof input === 'number') return input;
  if (typeof input !== 'string' || input.trim() === '') return Number.NaN;
  if (/^\d+$/.test(input)) return Number(input);
  let sum = 0;
  const rest = input.toLowerCase().replace(/(\d+(?:\.\d+)?) ?([a-z]+)/g, (_, amount, unit) => {
    sum += Number(amount) * Number(units[unit]);
    return '';
  });
  return rest.trim() === '' ? Math.round(sum) : Number.NaN;
}

function quantity(what: string, units: Record<string, number>, min: number, max: number, fallback?: string): Quantity {
  const schema = z.union([z.number(), z.string()], { error: `expected ${what}` }).transform((input, context) => {
    const value = read(input, units);
    if (value >= min && value <= max) return Math.round(value);
    context.issues.push({ code: 'custom', input, message: `expected ${what}, got ${JSON.stringify(input)}` });
    return z.NEVER;
  });
  return (fallback === undefined ? schema : schema.prefault(fallback)) as Quantity;
}

/** A config value such as `10s`, as milliseconds. By default it fits a timer. */
export function duration(fallback?: string, { min = 1, max = LONGEST_TIMER } = {}): Quantity {
  const what = `a duration such as 250ms, 10s or 5m, from ${min}ms to ${Math.floor(max / 86_400_000)}d`;
  return quantity(what, MILLISECONDS, min, max, fallback);
}

/** A config value such as `16MB`, as bytes. */
export function size(fallback?: string): Quantity {
  return quantity('a size such as 64KB, 16MB or 2GB', BYTES, 0, Number.MAX_SAFE_INTEGER, fallback);
}
