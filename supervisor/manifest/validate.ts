import type { z } from 'zod';
import { faultOn, type Node, nearest, toData } from './tree.ts';
import type { Fault, KeyPath } from './types.ts';

const SECRET_KEY = /^(password|token)$/;

/** The faults of `root`, which stands at `base` in the manifest, for issues found at `path` below it. */
function faultsOf(issues: z.core.$ZodIssue[], root: Node, base: KeyPath, parent: KeyPath = []): Fault[] {
  return issues.flatMap((issue) => {
    const path = [...parent, ...(issue.path as KeyPath)];
    const node = nearest(root, path);
    if (issue.code === 'invalid_union') {
      return faultsOf(issue.errors[node.entries || node.items ? 1 : 0] ?? [], root, base, path);
    }
    if (issue.code === 'unrecognized_keys') {
      const messages = issue.message.split('\n');
      return issue.keys.map((key, index) =>
        faultOn(nearest(node, [key]), [...base, ...path, key], messages[index] as string, 'key'),
      );
    }
    const hidden = node.secret || SECRET_KEY.test(String(path.at(-1)));
    return faultOn(node, [...base, ...path], hidden ? issue.message.replace(/, got ".*/s, '') : issue.message);
  });
}

/** The schema's output, or undefined once its complaints are in `faults`. */
export function validate<T>(schema: z.ZodType<T>, node: Node, base: KeyPath, faults: Fault[]): T | undefined {
  // Each schema runs a few times only, so compiling it costs more than it saves.
  const result = schema.safeParse(toData(node), { jitless: true });
  if (!result.success) for (const fault of faultsOf(result.error.issues, node, base)) faults.push(fault);
  return result.data;
}
