import { suite as uvuSuite } from 'uvu';

const TEST_TIMEOUT = 120_000;
let cleanups = [];

/** Runs `fn` when the current test ends, last in, first out. */
export function cleanup(fn) {
  cleanups.push(fn);
}

async function guarded(name, body) {
  let timer;
  const hung = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`"${name}" did not finish`)), TEST_TIMEOUT);
  });
  try {
    await Promise.race([body(), hung]);
  } finally {
    clearTimeout(timer);
    const pending = cleanups.reverse();
    cleanups = [];
    for (const fn of pending) await fn();
  }
}

/**
 * A uvu suite whose tests clean up after themselves and cannot hang. `ONLY=text` picks tests by name.
 * `test.needs(available, what)(name, body)` reports a skip when `what` is missing, and fails in CI.
 */
export function suite(title) {
  const inner = uvuSuite(title);
  const test = (name, body) => {
    if (name.includes(process.env.ONLY ?? '')) inner(name, () => guarded(name, body));
  };
  test.needs = (available, what) => (name, body) => {
    if (available) test(name, body);
    else if (process.env.CI) test(name, () => Promise.reject(new Error(`CI must provide ${what}`)));
    else console.log(`SKIPPED ${name}: needs ${what}`);
  };
  test.run = inner.run;
  return test;
}
