import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import * as assert from 'uvu/assert';
import { environment, start, svc } from '../support/cli.js';
import { mod, project, root, write } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('commands that need no running application');

const db = mod(
  `ctx.onCommand('seed', (input) => { console.log(JSON.stringify(input)); return input.flags.code; });
  return { ping: () => 'pong' };`,
  `config: z.object({ size: z.number().default(5), password: z.string() }),
  commands: { seed: { description: 'fill the database', args: '[table]', flags: { code: { default: 0 } } } }`,
  "import { z } from 'zod'; console.log('loading');",
);
const modules = { db: { module: './db.js', config: { password: 'hunter2' }, stopTimeout: '1s' }, api: './api.js' };
const shop = (files) =>
  project(
    { 'svc.yaml': { name: 'shop', modules }, 'db.js': db, 'api.js': mod('', "uses: { db: required('db') }"), ...files },
    ['zod'],
  );

test('check, graph and config print nothing but their answer', async () => {
  const dir = shop();
  assert.is((await svc(dir, ['check'])).stdout, 'shop is valid (development, 2 modules)');
  assert.is((await svc(dir, ['graph'])).stdout, 'api\n└─ db');
  assert.match((await svc(dir, ['graph', '--format', 'dot'])).stdout, /^digraph.*"api" -> "db"/s);
  const { stdout } = await svc(dir, ['config', 'db']);
  assert.match(stdout, /^db\n {2}size +5 +default\n {2}password +"\[redacted\]" +svc\.yaml:\d+:\d+$/);
  assert.match((await svc(dir, ['config', 'bd2'])).stderr, 'No enabled module is named "bd2"');

  write(dir, { 'svc.yaml': { modules: { db: './db.js' } } });
  const faulty = await svc(dir, ['check']);
  assert.equal([faulty.exitCode, faulty.stdout], [2, '']);
  assert.match(faulty.stderr, 'password');
});

test("help lists the modules' commands, and survives a broken manifest or none", async () => {
  const dir = shop();
  assert.match((await svc(dir, ['--help'])).stdout, /status.*seed \[table\] +fill the database/s);
  assert.match((await svc(dir, ['help', 'seed'])).stdout, /^Usage: svc seed .*--code <number>/s);
  write(dir, { 'svc.yaml': '{{' });
  const broken = await svc(dir, ['--help']);
  rmSync(join(dir, 'svc.yaml'));
  for (const { exitCode, stdout } of [broken, await svc(dir, ['--help'])]) {
    assert.is(exitCode, 0);
    assert.match(stdout, /^Usage: svc /);
  }
  assert.is((await svc(dir, ['--version'])).stdout, JSON.parse(readFileSync(join(root, 'package.json'))).version);
});

test('bad usage exits 2, and a question to nobody 3', async () => {
  const dir = project();
  for (const [words, exitCode, message] of [
    [[], 2, 'Usage: svc'],
    [['stauts'], 2, 'Did you mean "status"?'],
    [['status', '--jsno'], 2, 'Did you mean --json?'],
    [['scale', 'a', '1.5'], 2, 'whole number'],
    [['start', 'a', '-d'], 2, '--only a'],
    [['start'], 2, 'no svc.yaml'],
    [['check'], 2, 'svc.yaml'],
    [['stop'], 3, 'Nothing is running'],
    [['start', 'a', 'b'], 3, 'use: start --only a,b'],
    [['start', 'web.ts'], 3, 'use: start -f web.ts'],
  ]) {
    const result = await svc(dir, words);
    assert.equal([words, result.exitCode], [words, exitCode]);
    assert.match(result.stderr, message);
  }
});

test("run() makes a user's file the command line, from any folder", async () => {
  const program = (manifest, defaultCommand) =>
    `import { run } from 'svc-supervisor'; await run(${JSON.stringify(manifest)}, ${JSON.stringify({ defaultCommand })});`;
  const dir = shop({ 'serve.js': program({ modules }, 'start'), 'tool.js': program('svc.yaml', 'seed') });
  const elsewhere = project();
  const env = { SVC_SOCKET: '', XDG_RUNTIME_DIR: dir };
  const own = async (file, ...words) =>
    (
      await execa(process.execPath, [join(dir, file), ...words], {
        cwd: elsewhere,
        env: environment(dir, env),
        extendEnv: false,
      })
    ).stdout;
  const app = await start(dir, [], { env, command: [process.execPath, 'serve.js'] });
  assert.is(await own('serve.js', 'call', 'db.ping'), '"pong"');
  assert.is(await app.stop(), 0);
  assert.equal(JSON.parse(await own('tool.js')).args, []);
  assert.equal(JSON.parse(await own('tool.js', 'users')).args, ['users']);
  assert.is(await own('tool.js', '--version'), '1.2.3');
});

for (const type of ['module', 'commonjs']) {
  test(`init makes an application that runs in a ${type} package`, async () => {
    const dir = project({ 'package.json': { type } }, ['@types/node']);
    assert.is((await svc(dir, ['init'])).exitCode, 0);
    await execa(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '--project', 'tsconfig.json'], {
      cwd: dir,
    });
    const app = await start(dir);
    assert.is(await app.call('greeter.greet', 'world'), 'Hello, world! This is visit 2.');
  });
}

test('init overwrites nothing', async () => {
  const dir = project({ 'modules/greeter.ts': 'mine' });
  assert.is((await svc(dir, ['init'])).exitCode, 2);
  assert.equal(readdirSync(join(dir, 'modules')), ['greeter.ts']);
  assert.is(readFileSync(join(dir, 'modules/greeter.ts'), 'utf8'), 'mine');
});

test('the reference has every command and option', async () => {
  const dir = project();
  const reference = readFileSync(join(root, 'docs/cli.md'), 'utf8');
  const commands = [...(await svc(dir, ['--help'])).stdout.matchAll(/^ {2}([a-z]+) /gm)].map(([, name]) => name);
  assert.ok(commands.includes('status'));
  for (const name of commands) {
    assert.match(reference, `\`svc ${name}`);
    for (const option of (await svc(dir, [name, '--help'])).stdout.match(/--[a-z-]+/g)) assert.match(reference, option);
  }
});

test.run();
