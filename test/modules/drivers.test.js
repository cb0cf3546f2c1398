import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as assert from 'uvu/assert';
import { launch } from '../support/cli.js';
import { freePort, project, root, write } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('a bundled module without its driver');

/** A copy of the package that has its dependencies, and none of its optional peers. */
const bare = test.shared(() => {
  const dir = project();
  for (const name of ['package.json', 'bin', '.build']) cpSync(join(root, name), join(dir, name), { recursive: true });
  for (const name of Object.keys(JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).dependencies)) {
    mkdirSync(dirname(join(dir, 'node_modules', name)), { recursive: true });
    symlinkSync(join(root, 'node_modules', name), join(dir, 'node_modules', name));
  }
  return dir;
});

for (const [name, scheme, packages] of [
  ['database', undefined, 'libsql'],
  ['database', 'postgres', 'pg pg-cursor'],
  ['eventbus', 'nats', '@nats-io/transport-node'],
  ['cache', undefined, 'lru-cache'],
  ['cache', 'redis', '@redis/client'],
  ['scheduler', undefined, 'croner'],
]) {
  test(`svc:${name} says to install ${packages}`, async () => {
    const dir = await bare();
    const config = scheme ? { url: `${scheme}://127.0.0.1:${await freePort()}` } : {};
    write(dir, { 'svc.yaml': { modules: { [name]: { module: `svc:${name}`, config } } } });
    const app = launch(dir, [], { command: [process.execPath, join(dir, 'bin/svc.js'), 'start'] });
    await app.waitFor(new RegExp(`svc:${name} .*Run: npm install ${packages}$`));
    assert.is(await app.exited, 1);
  });
}

test.run();
