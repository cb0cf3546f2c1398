import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { ConfigOrigin, ConfigSection } from '../manifest/types.ts';
import { validateLoosely } from './config-coerce.ts';
import { leavesOf, overlaps, startsWith, valueAt } from './config-paths.ts';
import { unknownKeys } from './config-unknown.ts';
import { applyVariables } from './config-variables.ts';
import type { ConfigCheck } from './protocol.ts';

/** An origin for each leaf of the schema's output. A secret stays marked wherever a transform has put it. */
function trace(output: unknown, origins: ConfigOrigin[], secrets: string[]): ConfigOrigin[] {
  const byPath = new Map(origins.map((origin) => [origin.path.join('\0'), origin]));
  return leavesOf(output).map(([path, value]) => {
    const exact = byPath.get(path.join('\0'));
    const related = exact ? [exact] : origins.filter((origin) => overlaps(origin.path, path));
    const holdsSecret = typeof value === 'string' && secrets.some((secret) => value.includes(secret));
    const secret = holdsSecret || related.some((origin) => origin.secret);
    return { from: 'default', ...related[0], path, ...(secret && { secret }) };
  });
}

/** Applies a section's variables, then its schema. */
export async function resolveConfig(
  schema: StandardSchemaV1 | undefined,
  section: ConfigSection,
): Promise<ConfigCheck> {
  const { value, origins } = await applyVariables(schema, section);
  if (!schema) return { value, origins, unknown: [] };
  const loose = origins.filter((origin) => origin.loose).map(({ path }) => path);
  const { input, output, issues } = await validateLoosely(schema, value, loose);
  const secrets = origins.flatMap(({ path, secret }) => (secret && String(valueAt(value, path))) || []);
  // An empty `{}` or an empty variable is not the origin of the defaults that took its place.
  const given = origins.filter(({ path }) => {
    const filled = leavesOf(valueAt(output, path)).length > 0;
    return !filled || leavesOf(valueAt(input, path)).length > 0;
  });
  if (issues.length === 0) {
    const unknown = await unknownKeys(schema, { input, output }, origins);
    return { value: output, origins: trace(output, given, secrets), unknown };
  }
  return {
    issues: issues.map(({ path, message }) => {
      const from = origins.find((origin) => startsWith(path, origin.path))?.from;
      // Some validators quote the value that they refuse.
      const masked = secrets.reduce((text, secret) => text.replaceAll(secret, '***'), message);
      return { path, message: masked, ...(from && { from }) };
    }),
  };
}
