import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { linkCommand } from '../docs/follow.js';
import { start } from '../support/cli.js';
import { freePort, project, root } from '../support/project.js';

export const example = join(root, 'modules/example');

/** A copy of the example in a project of its own, and a port for it. */
export async function copyOfExample() {
  const dir = project({}, ['zod']);
  cpSync(example, dir, { recursive: true, filter: (path) => path !== join(example, 'data') });
  linkCommand(dir);
  return { dir, port: await freePort() };
}

/** `get` and `post` give `{ status, body }`. */
export function client(port) {
  const send = async (path, options) => {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, options);
    const text = await response.text();
    return { status: response.status, body: /^[[{]/.test(text) ? JSON.parse(text) : text };
  };
  return { get: send, post: (path, body) => send(path, { method: 'POST', body: JSON.stringify(body) }) };
}

export async function startShop({ dir, port }) {
  return { ...(await start(dir, [], { env: { PORT: String(port) } })), ...client(port) };
}
