import { SvcError } from '../common/errors.ts';
import { didYouMean } from '../common/suggest.ts';
import { buildGraph, type Node } from '../graph/graph.ts';
import { ManifestError } from '../manifest/error.ts';
import type { Fault } from '../manifest/types.ts';
import type { Worker } from '../runners/worker.ts';
import type { BuiltFiles } from '../runtime/protocol.ts';
import { commandFaults } from './commands.ts';
import { Loading, type LoadOptions } from './loading.ts';
import { type LoadedModule, neededBy, type Plan, type PlannedModule, type Role } from './plan.ts';
import { moduleWarnings, variableWarnings } from './warnings.ts';

export interface DraftOptions extends LoadOptions {
  built: BuiltFiles;
  only: readonly string[] | undefined;
}

/** A plan that is not in force yet, and the workers that were loaded to make it. */
export interface Draft {
  plan: Plan;
  workers: Map<string, Worker>;
}

/** Loads the modules and checks the graph and every config. Throws a ManifestError that lists all that is wrong. */
export async function draft(options: DraftOptions): Promise<Draft> {
  const loading = new Loading(options);
  try {
    await loading.run();
    return { plan: planOf(loading, options), workers: loading.workers };
  } catch (error) {
    for (const worker of loading.workers.values()) worker.kill();
    throw error;
  }
}

function planOf(loading: Loading, options: DraftOptions): Plan {
  const loaded = [...loading.modules.values()];
  const declarations = loaded.map((module) => ({
    ...module.spec,
    uses: module.description?.uses ?? [],
    services: loading.servicesOf(module),
    ingress: module.description?.ingress ?? false,
  }));
  const graph = buildGraph(declarations, loading.incomplete);
  const roles = rolesOf(loaded, graph.nodes, options);
  const faults = [
    ...loading.faults,
    ...graph.faults.map(({ path, message }) => loading.fault(path, message)),
    ...[...loading.configFaults].flatMap(([name, found]) => (roles.get(name) === 'local' ? found : [])),
    ...commandFaults(loading),
  ];
  const line = ({ location }: Fault): number => location?.line ?? Number.MAX_SAFE_INTEGER;
  if (faults.length > 0) throw new ManifestError(faults.sort((a, b) => line(a) - line(b)));

  const modules = graph.nodes.map((node): [string, PlannedModule] => {
    const module = loading.modules.get(node.name) as LoadedModule;
    return [
      node.name,
      { ...module, ...node, role: roles.get(node.name) as Role, services: loading.servicesOf(module) },
    ];
  });
  return {
    manifest: options.manifest,
    modules: new Map(modules),
    providers: graph.providers,
    interceptors: [...new Set(loaded.flatMap(({ description }) => description?.interceptors ?? []))],
    built: options.built,
    warnings: [
      ...graph.warnings,
      ...loaded.flatMap((module) => (roles.get(module.spec.name) === 'local' ? moduleWarnings(module) : [])),
      ...variableWarnings(options.manifest, [...loading.modules.keys()]),
    ],
  };
}

function rolesOf(
  loaded: LoadedModule[],
  nodes: Node[],
  { only, fakes, manifest, previous }: DraftOptions,
): Map<string, Role> {
  const names = loaded.map(({ spec }) => spec.name);
  // A reload may remove a module that was named at the start.
  const unknown = previous ? undefined : only?.find((name) => !names.includes(name));
  if (unknown !== undefined) {
    throw new SvcError(
      'SVC_USAGE',
      `--only: no module is named ${JSON.stringify(unknown)}.${didYouMean(unknown, names)}`,
    );
  }
  const disabled = previous ? undefined : loaded.find(({ spec }) => !spec.enabled && only?.includes(spec.name));
  if (disabled) throw new SvcError('SVC_USAGE', `--only: module "${disabled.spec.name}" is disabled in the manifest`);
  const here = only === undefined ? new Set(names) : manifest.cluster ? new Set(only) : neededBy(nodes, only, false);
  const roleOf = ({ spec }: LoadedModule): Role => {
    if (!spec.enabled) return 'off';
    if (fakes.includes(spec.name)) return 'fake';
    if (here.has(spec.name)) return 'local';
    return manifest.cluster ? 'remote' : 'off';
  };
  return new Map(loaded.map((module) => [module.spec.name, roleOf(module)]));
}
