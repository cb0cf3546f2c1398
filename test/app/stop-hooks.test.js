import * as assert from 'uvu/assert';
import { start } from '../support/cli.js';
import { mod, project } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('stop hooks');

test('one that hangs does not cost its own module the others', async () => {
  const dir = project({
    'svc.yaml': { modules: { a: { module: './a.js', stopTimeout: '4s' } } },
    'a.js': mod("ctx.onStop(() => console.log('closed')); ctx.onStop(() => new Promise(() => {}));"),
  });
  const app = await start(dir);
  assert.is(await app.stop(), 1);
  await app.waitFor('closed');
  await app.waitFor(/stop hook 2 of 2 did not finish/);
});

test.run();
