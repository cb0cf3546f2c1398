const total = { passed: 0, failed: 0 };

/** Runs one check of a standalone program, and resolves with whether it passed. */
export async function step(name, body) {
  try {
    await body();
    total.passed++;
    console.log(`ok   ${name}`);
    return true;
  } catch (error) {
    total.failed++;
    console.log(`FAIL ${name}\n${error.stack}`);
    return false;
  }
}

export function summarize() {
  console.log(`${total.passed} passed, ${total.failed} failed`);
  process.exitCode = total.failed > 0 || total.passed === 0 ? 1 : 0;
}
