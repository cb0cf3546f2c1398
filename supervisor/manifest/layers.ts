import { PROGRAM_KEYS } from './module-schema.ts';
import { CODE_FILE } from './resolve.ts';
import { childOf, EMPTY, filterEntries, isNull, mapEntries, merge, type Node, wrap } from './tree.ts';

/** Keys that hold text, where `007` and `1.10` must stay as they were spelled. */
const TEXT_KEYS = new Set(['name', 'command', 'args', 'env', 'headers', 'log', 'user', 'password', 'token']);
/** Keys whose content is the user's own. */
const FREE_KEYS = new Set(['config', 'options']);
const SHORT_FORMS = new Map([
  ['restart', 'policy'],
  ['log', 'level'],
  ['admin', 'port'],
]);

const isScalar = (node: Node): boolean => !node.entries && !node.items;

function spelled(node: Node): Node {
  if (node.items) return { ...node, items: node.items.map(spelled) };
  return node.spelling ? { ...node, value: node.spelling } : mapEntries(node, spelled);
}

/** In svc's own keys, one with no value counts as absent. */
function tidy(node: Node): Node {
  if (node.items) return { ...node, items: node.items.map(tidy) };
  return mapEntries(node, (child, key) => {
    if (isNull(child)) return undefined;
    if (FREE_KEYS.has(key)) return child;
    return TEXT_KEYS.has(key) ? spelled(key === 'log' ? tidy(child) : child) : tidy(child);
  });
}

function expandSettings(node: Node): Node {
  return mapEntries(tidy(filterEntries(node, (key) => !key.startsWith('x-'))), (child, key) => {
    const long = SHORT_FORMS.get(key);
    return long && isScalar(child) ? wrap(long, child) : child;
  });
}

function expandModule(node: Node): Node {
  if (isNull(node)) return { ...EMPTY, at: node.at, keyAt: node.keyAt, label: node.label };
  return typeof node.value === 'string' ? wrap('module', node) : expandSettings(node);
}

function expandSource(node: Node): Node {
  if (typeof node.value !== 'string') return node;
  return wrap(/^https?:/i.test(node.value) ? 'url' : CODE_FILE.test(node.value) ? 'feeder' : 'file', node);
}

/** A source's short form depends on its text, so it is expanded after interpolation. */
export function expandSources(top: Node): Node {
  return mapEntries(top, (child, key) =>
    key === 'sources' && child.items ? { ...child, items: child.items.map(expandSource) } : child,
  );
}

/** Writes short forms out, so that `restart: always` in one layer merges with `restart: { max: 3 }` in another. */
function expandLayer(layer: Node): Node {
  const settings = expandSettings(filterEntries(layer, (key) => key !== 'modules' && key !== 'defaults'));
  return mapEntries(layer, (child, key) => {
    if (isNull(child)) return undefined;
    if (key === 'modules') return mapEntries(child, expandModule);
    return key === 'defaults' ? expandSettings(child) : childOf(settings, key);
  });
}

/** Merges module keys. A program or a ready check is one choice, so the upper one replaces the lower. */
export function mergeSettings(lower: Node | undefined, upper: Node): Node {
  const replaced: string[] = PROGRAM_KEYS.some((key) => childOf(upper, key)) ? [...PROGRAM_KEYS] : [];
  if (childOf(upper, 'ready')) replaced.push('ready');
  return merge(lower && filterEntries(lower, (key) => !replaced.includes(key)), upper);
}

/** Puts a document on top of the layers below it. */
export function addLayer(lower: Node | undefined, document: Node): Node {
  const upper = expandLayer(document);
  return mapEntries(merge(lower, upper), (merged, key) => {
    const [below, above] = [childOf(lower, key), childOf(upper, key)];
    if (!below || !above) return merged;
    if (key === 'defaults') return mergeSettings(below, above);
    if (key !== 'modules') return merged;
    return mapEntries(merged, (module, name) => {
      const own = childOf(above, name);
      return own ? mergeSettings(childOf(below, name), own) : module;
    });
  });
}
