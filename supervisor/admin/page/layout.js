const SWEEPS = 4;

/** The edges to draw. One that only orders two modules is left out when a longer path orders them already. */
function edgesOf(modules) {
  const needs = new Map(modules.map(({ name, dependsOn, after }) => [name, new Set([...dependsOn, ...after])]));
  return modules.flatMap(({ name, dependsOn }) => {
    const direct = [...needs.get(name)].filter((other) => needs.has(other));
    const indirect = new Set(direct.flatMap((other) => [...needs.get(other)]));
    for (const other of indirect) for (const next of needs.get(other) ?? []) indirect.add(next);
    const edges = direct.map((to) => ({ from: name, to, optional: !dependsOn.includes(to) }));
    return edges.filter(({ to, optional }) => !optional || !indirect.has(to));
  });
}

/** Sorts each column by where its neighbours are, which undoes most crossings. */
function untangle(columns) {
  const place = (column) => {
    for (const [index, slot] of column.entries()) slot.row = index - (column.length - 1) / 2;
  };
  columns.forEach(place);
  for (let sweep = 0; sweep <= SWEEPS; sweep++) {
    const [side, order] = sweep % 2 === 0 ? ['left', columns] : ['right', columns.toReversed()];
    const pull = (slot) =>
      slot[side].length > 0 ? slot[side].reduce((sum, { row }) => sum + row, 0) / slot[side].length : slot.row;
    for (const column of order) place(column.sort((a, b) => pull(a) - pull(b)));
  }
}

/**
 * Puts modules in columns, each to the left of all that it needs. An edge gets a slot with no name in every column
 * that it crosses, so that it passes between the modules there.
 */
export function layOut(modules) {
  const edges = edgesOf(modules);
  const columns = [];
  const slotIn = (column, name) => {
    const slot = { name, column, left: [], right: [] };
    columns[column] ??= [];
    columns[column].push(slot);
    return slot;
  };
  const slots = new Map();
  const depths = new Map(modules.map(({ name }) => [name, 0]));
  for (let pass = 0, moved = true; moved && pass < modules.length; pass++) {
    const tooClose = edges.filter(({ from, to }) => depths.get(to) <= depths.get(from));
    for (const { from, to } of tooClose) depths.set(to, Math.max(depths.get(to), depths.get(from) + 1));
    moved = tooClose.length > 0;
  }
  for (const [name, depth] of depths) slots.set(name, slotIn(depth, name));
  for (const edge of edges) {
    const [first, last] = [slots.get(edge.from), slots.get(edge.to)];
    edge.path = [first];
    for (let column = first.column + 1; column <= last.column; column++) {
      const [previous, slot] = [edge.path.at(-1), column === last.column ? last : slotIn(column)];
      previous.right.push(slot);
      slot.left.push(previous);
      edge.path.push(slot);
    }
  }
  untangle(columns);
  return { columns, slots, edges };
}
