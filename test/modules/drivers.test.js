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

for (const [name, config, packages] of [
  ['database', {}, 'libsql'],
  ['database', { url: 'postgres://127.0.0.1' }, 'pg pg-cursor'],
  ['eventbus', { url: 'nats://127.0.0.1' }, '@nats-io/transport-node'],
  ['cache', {}, 'lru-cache'],
  ['cache', { url: 'redis://127.0.0.1' }, '@redis/client'],
  ['scheduler', undefined, 'croner'],
  ['auth', { secret: 'x'.repeat(32) }, 'jose'],
  ['grpc', { proto: 'a.proto' }, '@grpc/grpc-js @grpc/proto-loader'],
]) {
  test(`svc:${name} says to install ${packages}, at a check as at a start`, async () => {
    const dir = await bare();
    const url = config?.url && { url: `${config.url}:${await freePort()}` };
    write(dir, {
      'svc.yaml': { modules: { [name]: { module: `svc:${name}`, config: config && { ...config, ...url } } } },
    });
    for (const command of ['check', 'start']) {
      const app = launch(dir, [], { command: [process.execPath, join(dir, 'bin/svc.js'), command] });
      await app.waitFor(new RegExp(`^svc.yaml:\\d+:\\d+ .*svc:${name} .*Run: npm install ${packages}$`));
      assert.is(await app.exited, 2);
    }
  });
}

test.run();
