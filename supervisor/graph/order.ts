/** Each name's dependencies. The order of the keys breaks ties. */
export type Edges = ReadonlyMap<string, readonly string[]>;

/** Names after their dependencies, and otherwise as early as their own place allows. Those in a cycle are left out. */
export function startOrder(edges: Edges): string[] {
  const names = [...edges.keys()];
  const unmet = new Map(names.map((name) => [name, new Set(edges.get(name))]));
  const order: string[] = [];
  for (;;) {
    const next = names.find((name) => unmet.get(name)?.size === 0);
    if (next === undefined) return order;
    order.push(next);
    unmet.delete(next);
    for (const dependencies of unmet.values()) dependencies.delete(next);
  }
}

/** Cycles that share no name, each as a path that ends where it began. */
export function findCycles(edges: Edges): string[][] {
  const cycles: string[][] = [];
  const done = new Set<string>();
  const path: string[] = [];
  const visit = (name: string): void => {
    if (done.has(name)) return;
    const index = path.indexOf(name);
    if (index >= 0) {
      const cycle = path.slice(index);
      if (!cycles.some((other) => other.some((member) => cycle.includes(member)))) cycles.push([...cycle, name]);
      return;
    }
    path.push(name);
    for (const next of edges.get(name) ?? []) visit(next);
    path.pop();
    done.add(name);
  };
  for (const name of edges.keys()) visit(name);
  return cycles;
}

/** The names, and all that they lead to. */
export function reachable(edges: Edges, names: Iterable<string>): Set<string> {
  const found = new Set(names);
  for (const name of found) for (const next of edges.get(name) ?? []) found.add(next);
  return found;
}
