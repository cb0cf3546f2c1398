import * as assert from 'uvu/assert';
import { launch, start } from '../support/cli.js';
import { mod, project, write } from '../support/project.js';
import { suite } from '../support/suite.js';
import { SAY, said } from './support.js';

const test = suite('svc start --watch');
const WAITING = /Waiting for the next save/;
const saying = (from, definition = '') =>
  mod('say(word); return { word: () => word };', definition, `${SAY} import { word } from '${from}';`);
const word = (text) => `export const word = '${text}';`;
const says = (app, module, text) => app.waitFor({ module, msg: `said ${text}` });

test('only the modules that import a changed file restart, and a broken save waits for the next', async () => {
  const dir = project({
    'svc.yaml': { modules: { a: './a.ts', b: { module: './b.js', dependsOn: ['a'] } } },
    'a.ts': saying('./lib/index.js'),
    'lib/index.ts': "export * from './deep/word.ts';",
    'lib/deep/word.ts': word('one'),
    'b.js': saying('./b-word.js'),
    'b-word.js': word('b1'),
  });
  const app = await start(dir, ['--watch']);
  write(dir, { 'lib/deep/word.ts': word('two') });
  await says(app, 'a', 'two');

  write(dir, { 'lib/deep/word.ts': 'export const word = ;' });
  assert.match((await app.waitFor(WAITING)).msg, 'word.ts');
  assert.is(await app.call('a.word'), 'two');
  write(dir, { 'b-word.js': word('b2') });
  await says(app, 'b', 'b2');
  await app.waitFor(WAITING, 2);

  write(dir, { 'lib/deep/word.ts': "export * from './later.ts';" });
  await app.waitFor(WAITING, 3);
  write(dir, { 'lib/deep/later.ts': word('three') });
  await says(app, 'a', 'three');
  write(dir, { 'lib/deep/later.ts': word('four') });
  await says(app, 'a', 'four');
  assert.equal(said(app), ['a one', 'b b1', 'a two', 'b b2', 'a three', 'a four']);
  assert.is(await app.stop(), 0);
});

test('no failure ends it, at boot or later', async () => {
  const dir = project({ 'svc.yaml': { modules: { a: './a.js' } }, 'a.js': 'export default {{' });
  const app = launch(dir, ['--watch']);
  await app.waitFor(WAITING);
  write(dir, { 'a.js': mod("throw new Error('not yet');") });
  await app.waitFor({ module: 'a', state: 'failed' });
  await app.waitFor({ event: 'ready' });
  write(dir, { 'a.js': mod("say('up');", '', SAY) });
  await app.waitFor({ module: 'a', state: 'running' });
  write(dir, { 'a.js': mod("throw new Error('again');") });
  await app.waitFor(/again\nWaiting for the next save/);
  write(dir, { 'a.js': mod("say('back');", '', SAY) });
  await says(app, 'a', 'back');
});

test('a module and the manifest may be saved in either order', async () => {
  const dir = project({
    'svc.yaml': { modules: { a: './a.js' } },
    'a.js': saying('./word.js'),
    'word.js': word('one'),
  });
  const app = await start(dir, ['--watch']);
  write(dir, { 'a.js': mod('say(await ctx.services.b.word());', "uses: { b: required('b') }", SAY) });
  await app.waitFor(/no module provides.*Waiting for the next save/s);
  write(dir, { 'new/b.js': 'export default {{', 'svc.yaml': { modules: { a: './a.js', b: './new/b.js' } } });
  await app.waitFor(/^not reloaded/);
  write(dir, { 'new/word.js': word('two') });
  write(dir, { 'new/b.js': saying('./word.js') });
  await says(app, 'a', 'two');
  write(dir, { 'new/word.js': word('three') });
  await says(app, 'b', 'three');
  assert.equal(said(app), ['a one', 'b two', 'a two', 'b three']);
});

test.run();
