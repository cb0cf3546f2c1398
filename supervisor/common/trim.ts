// Loading code leaves over a megabyte in a thread's heap that V8 keeps while the thread has little to do.

const FIRST_LOOK = 100;
const LAST_LOOK = 60_000;
/** The share of its time that an event loop may have been busy. */
const QUIET = 0.05;
/** A larger heap has little to gain, and would pause for longer than a few dozen milliseconds. */
const MAX_HEAP = 32 * 1024 * 1024;

/** Only the inspector can ask V8 for a collection that also returns memory, short of a flag for the whole process. */
function collect(): void {
  try {
    const session = new (process.getBuiltinModule('node:inspector').Session)();
    session.connect();
    // The session has to outlive its own callback.
    session.post('HeapProfiler.collectGarbage', () => setImmediate(() => session.disconnect()));
  } catch {
    // This Node has no inspector, or may not use it.
  }
}

function watch(time: number): void {
  const since = performance.eventLoopUtilization();
  setTimeout(() => {
    if (performance.eventLoopUtilization(since).utilization > QUIET) {
      if (time < LAST_LOOK) watch(time * 2);
    } else if (process.memoryUsage().heapUsed <= MAX_HEAP) collect();
  }, time).unref();
}

/** Gives back this thread's spare memory, once, at the first quiet moment. */
export function trimWhenQuiet(): void {
  // Not at once, since the first use of `performance` takes a millisecond from the modules that still start.
  setTimeout(watch, FIRST_LOOK, FIRST_LOOK).unref();
}
