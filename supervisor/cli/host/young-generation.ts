// Loading code makes V8 enlarge a thread's young generation, and a thread that then has little to do never gives the
// memory back: over a megabyte a module. So it is held at its first size while svc and the modules load.

const FLAG = '--semi-space-growth-factor';
/** A V8 that does not know a flag complains on standard error, so this is the last Node that was seen to have it. */
const LAST_KNOWN_NODE = 24;

let held = false;

function setGrowth(factor: number): void {
  process.getBuiltinModule('node:v8').setFlagsFromString(`${FLAG}=${factor}`);
}

/** Acts on the whole process, so it is for the command line alone. */
export function holdYoungGeneration(): void {
  const chosen = /semi[-_]space/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`);
  held = !chosen && Number.parseInt(process.versions.node, 10) <= LAST_KNOWN_NODE;
  if (held) setGrowth(1);
}

export function releaseYoungGeneration(): void {
  if (held) setGrowth(2);
  held = false;
}
