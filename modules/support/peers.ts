import type { z } from 'zod';

/** A feature, and the optional peer dependencies that it imports. */
type Need = [feature: string, ...packages: string[]];

function isInstalled(name: string): boolean {
  try {
    import.meta.resolve(name);
    return true;
  } catch {
    return false;
  }
}

/** A refinement that refuses a config whose drivers are missing, so that `svc check` and a reload find out in time. */
export function needsPeers<Config>(
  needOf: (config: Config) => Need | undefined,
): (config: Config, context: z.RefinementCtx) => void {
  return (config, context) => {
    const [feature, ...packages] = needOf(config) ?? [];
    const missing = packages.filter((name) => !isInstalled(name));
    if (missing.length > 0) {
      context.addIssue(`${feature} needs ${missing.join(' and ')}. Run: npm install ${missing.join(' ')}`);
    }
  };
}
