import type { StandardSchemaV1 } from '@standard-schema/spec';
import { messageOf } from '../common/errors.ts';
import type { KeyPath } from '../manifest/types.ts';
import { overlaps, startsWith, valueAt, withValue } from './config-paths.ts';
import { readingsOf } from './config-text.ts';

const MAX_CHOICES = 8;

export interface Attempt {
  input: unknown;
  output?: unknown;
  /** `expected` is not in the standard, but zod, valibot and arktype all give it. */
  issues: { path: KeyPath; message: string; expected: string }[];
}

async function attempt(schema: StandardSchemaV1, input: unknown): Promise<Attempt> {
  try {
    // A schema may change its input, and there may be further attempts.
    const result = await schema['~standard'].validate(structuredClone(input));
    if (!result.issues) return { input, output: result.value, issues: [] };
    const issues = Array.from(result.issues, (issue) => ({
      path: Array.from(issue.path ?? [], (segment) => (typeof segment === 'object' ? segment.key : segment)).map(
        (key) => (typeof key === 'number' ? key : String(key)),
      ),
      message: issue.message,
      expected: String((issue as { expected?: unknown }).expected).toLowerCase(),
    }));
    return { input, issues };
  } catch (error) {
    return { input, issues: [{ path: [], message: `the schema threw: ${messageOf(error)}`, expected: '' }] };
  }
}

function typeName(value: unknown): string {
  return Array.isArray(value) ? 'array' : typeof value;
}

/** Tries other readings of the text at `path`, if the schema objects to it. Text that is accepted stays text. */
async function loosen(schema: StandardSchemaV1, current: Attempt, path: KeyPath): Promise<Attempt> {
  const text = valueAt(current.input, path);
  const objections = ({ issues }: Attempt): Attempt['issues'] => issues.filter((issue) => overlaps(issue.path, path));
  const inside = (tried: Attempt): boolean => objections(tried).some((issue) => startsWith(issue.path, path));
  if (typeof text !== 'string' || objections(current).length === 0) return current;
  const expected = objections(current)
    .map((issue) => issue.expected)
    .join()
    .replace('record', 'object');
  let closest = current;
  for (const reading of readingsOf(text)) {
    const next = await attempt(schema, withValue(current.input, path, reading));
    if (inside(current) ? !inside(next) : objections(next).length === 0) return next;
    // "Must be at most 10" helps more than "expected a number".
    if (closest === current && inside(current) && expected.includes(typeName(reading))) closest = next;
  }
  return closest;
}

/** A union may only say that an object fits none of its forms, so the texts in it are also tried all at once. */
async function loosenTogether(schema: StandardSchemaV1, current: Attempt, paths: KeyPath[]): Promise<Attempt> {
  let best = current;
  for (const { path: parent } of current.issues) {
    const choices = paths
      .filter((path) => path.length > parent.length && startsWith(path, parent))
      .map((path) => ({ path, text: valueAt(best.input, path) }))
      .map(({ path, text }) => ({ path, readings: typeof text === 'string' ? readingsOf(text) : [] }))
      .flatMap(({ path, readings }) =>
        readings.filter((each) => typeof each !== 'object').map((reading) => ({ path, reading })),
      )
      .slice(0, MAX_CHOICES);
    for (let chosen = 1; chosen < 2 ** choices.length; chosen++) {
      const changes = choices.filter((_, index) => chosen & (1 << index));
      const next = await attempt(
        schema,
        changes.reduce((input, { path, reading }) => withValue(input, path, reading), best.input),
      );
      if (next.issues.some((issue) => overlaps(issue.path, parent))) continue;
      best = next;
      break;
    }
  }
  return best;
}

/** Validates `input`, in which the text at each of the `loose` paths may stand for another type. */
export async function validateLoosely(schema: StandardSchemaV1, input: unknown, loose: KeyPath[]): Promise<Attempt> {
  let current = await attempt(schema, input);
  // Settling one value may reveal the next: a union's tag, or a validator that stops at its first issue.
  for (let round = 0, before: Attempt | undefined; current !== before && round < loose.length; round++) {
    before = current;
    for (const path of loose) current = await loosen(schema, current, path);
  }
  return loosenTogether(schema, current, loose);
}
