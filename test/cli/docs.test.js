import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { start, svc } from '../support/cli.js';
import { freePort, mod, project, root } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite("the command line's samples");

const sample = (page, language) =>
  readFileSync(join(root, 'docs', page), 'utf8')
    .split(`\`\`\`${language}\n`)[1]
    .split('```')[0];

test('the sample command runs', async () => {
  const dir = project({
    'svc.yaml': { modules: { catalog: './catalog.ts', store: './store.js' } },
    'catalog.ts': sample('commands.md', 'ts'),
    'store.js': mod('return { put: (name, price) => ctx.log.info(`put ${name} at ${price}`) };'),
  });
  const { exitCode, stdout, stderr } = await svc(dir, ['seed', 'tea', 'coffee', '-p', '3']);
  assert.equal([exitCode, stdout], [0, 'tea\t3\ncoffee\t3']);
  assert.match(stderr, 'put coffee at 3');
});

test('the manifest for users of PM2 runs unchanged programs', async () => {
  const dir = project({
    'package.json': {},
    'svc.yaml': sample('pm2.md', 'yaml').replaceAll('4000', await freePort()),
    'api.js': "require('node:http').createServer().listen(process.env.PORT, '127.0.0.1'); process.send?.('ready');",
    'mailer.js': 'console.log(process.env.SVC_REPLICA, ...process.argv.slice(2)); setInterval(() => {}, 1000);',
  });
  const app = await start(dir);
  await Promise.all([app.waitFor('0 --queue mail'), app.waitFor('1 --queue mail')]);
  assert.is((await app.status('api')).state, 'running');
  assert.is(await app.stop(), 0);
});

test.run();
