/** The lines that modules printed with `say`, in the order that they arrived. */
export const said = (app) => app.lines.filter(/^said /).map(({ module, msg }) => `${module} ${msg.slice(5)}`);

/** A preamble for `mod`. */
export const SAY = "const say = (...words) => console.log('said', ...words);";

/** The states that modules entered, as `name state`. Unlike their own lines, these are in one true order. */
export function states(app, ...wanted) {
  const lines = app.lines.filter((line) => line.event === 'state' && wanted.includes(line.state));
  return lines.map(({ module, state }) => `${module} ${state}`).join(', ');
}

/** An expression for a module that resolves when it is told to stop. */
export const STOPPING = "new Promise((go) => (ctx.signal.aborted ? go() : ctx.signal.addEventListener('abort', go)))";

/** An expression for a module that resolves once the test has written a file. */
export const fileAppears = (name) => `(async () => {
  const { existsSync } = await import('node:fs');
  while (!existsSync(${JSON.stringify(name)})) await new Promise((go) => setTimeout(go, 10));
})()`;
