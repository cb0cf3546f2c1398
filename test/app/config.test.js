import * as assert from 'uvu/assert';
import { start, svc } from '../support/cli.js';
import { mod, project, write } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('configuration');
const REPORT = 'return { config: () => ctx.config, app: () => ctx.app, variable: (name) => process.env[name] };';
const schemas = {
  'z.js': mod(
    `console.log('init ran'); ${REPORT}`,
    "config: z.object({ maxItems: z.number().default(50), on: z.boolean(), code: z.string(), tags: z.string().default('a b').transform((text) => text.split(' ')) })",
    "import { z } from 'zod';",
  ),
  'v.js': mod(
    `console.log('init ran'); ${REPORT}`,
    "config: v.object({ maxItems: v.optional(v.number(), 50), on: v.boolean(), code: v.string(), tags: v.pipe(v.optional(v.string(), 'a b'), v.transform((text) => text.split(' '))) })",
    "import * as v from 'valibot';",
  ),
};
const withSchemas = (files) => project({ ...schemas, ...files }, ['zod', 'valibot']);

test('zod and valibot give defaults and transforms, and variables take the type of their field', async () => {
  const dir = withSchemas({
    'svc.yaml': `defaults: { config: { on: "\${ON}", code: "\${CODE}" } }\nmodules: { z: ./z.js, v: ./v.js, z2: ./z.js, v2: ./v.js }`,
  });
  const own = ['Z2', 'V2'].flatMap((name) =>
    Object.entries({ MAX_ITEMS: '7', ON: 'false', CODE: '007' }).map(([key, value]) => [`SVC_${name}__${key}`, value]),
  );
  const app = await start(dir, [], { env: { ON: 'true', CODE: '1, x: 2 }', ...Object.fromEntries(own) } });
  const [z, v, z2, v2] = await Promise.all(['z', 'v', 'z2', 'v2'].map((name) => app.call(`${name}.config`)));
  for (const config of [z, v]) assert.equal(config, { maxItems: 50, on: true, code: '1, x: 2 }', tags: ['a', 'b'] });
  for (const config of [z2, v2]) assert.equal(config, { maxItems: 7, on: false, code: '007', tags: ['a', 'b'] });
});

test('every fault of every config is listed with its place, and no init runs', async () => {
  const dir = withSchemas({
    'svc.yaml': `modules:
  good: { module: ./z.js, config: { on: true, code: a } }
  z: { module: ./z.js, config: { on: [], code: a } }
  v: { module: ./v.js, config: { on: true } }`,
  });
  const { exitCode, stdout, stderr } = await svc(dir, ['start'], { env: { SVC_V__MAX_ITEMS: 'many' } });
  assert.equal([exitCode, stdout], [2, '']);
  assert.match(stderr, /svc.yaml:3:\d+ {2}modules.z.config.on: .*boolean/);
  assert.match(stderr, /svc.yaml:4:\d+ {2}modules.v.config.code: /);
  assert.match(stderr, /modules.v.config.maxItems: .*\(from SVC_V__MAX_ITEMS\)/);
});

test('each layer wins over those below it, and svc config says which', async () => {
  const keys = ['schema', 'manifest', 'overlay', 'source', 'dotenv', 'real'];
  const from = (layer) => Object.fromEntries(keys.slice(keys.indexOf(layer)).map((key) => [key, layer]));
  const fields = keys.map((key) => `${key}: z.string().default('schema')`);
  const dir = withSchemas({
    'm.js': mod(
      REPORT,
      `config: z.object({ ${fields}, password: z.string(), key: z.string() })`,
      "import { z } from 'zod';",
    ),
    'svc.yaml': {
      name: 'shop',
      config: { currency: 'EUR', digits: 2 },
      sources: ['./extra.json'],
      modules: {
        m: { module: './m.js', config: { ...from('manifest'), password: 'hunter2', key: `\${file:key.txt}` } },
      },
    },
    'key.txt': 'from-a-file\n',
    'svc.production.yaml': { modules: { m: { config: from('overlay') } } },
    'svc.staging.yaml': { modules: { m: { config: { manifest: 'wrong' } } } },
    'extra.json': { modules: { m: { config: from('source') } } },
    '.env': '\ufeff# local\r\nexport SVC_M__DOTENV="dotenv" # why\r\nSVC_M__REAL=dotenv\r\nGREETING=\'a # b\'\r\n',
  });
  const env = {
    NODE_ENV: 'production',
    SVC_M__REAL: 'real',
    SVC_APP__DIGITS: '3',
    KUBERNETES_SERVICE_HOST: 'localhost',
    SVC_CLOUD_PROJECT: 'p1',
    SVC_CLOUD_REGION: 'r1',
  };
  const app = await start(dir, [], { env });
  const [config, info, greeting, printed] = await Promise.all([
    app.call('m.config'),
    app.call('m.app'),
    app.call('m.variable', 'GREETING'),
    app.run('config', 'm'),
  ]);
  assert.equal(config, {
    ...Object.fromEntries(keys.map((key) => [key, key])),
    password: 'hunter2',
    key: 'from-a-file',
  });
  assert.equal(info, {
    name: 'shop',
    version: '1.2.3',
    config: { currency: 'EUR', digits: 3 },
    env: 'production',
    prod: true,
    platform: 'kubernetes',
    cloudProject: 'p1',
    cloudRegion: 'r1',
    userAgent: 'shop/1.2.3',
  });
  assert.is(greeting, 'a # b');
  const origins = ['default', 'svc.yaml:', 'svc.production.yaml:', 'extra.json:', 'SVC_M__DOTENV', 'SVC_M__REAL'];
  for (const [at, key] of keys.entries()) assert.match(printed.stdout, new RegExp(`${key}.*${key}.*${origins[at]}`));
  assert.not.match(printed.stdout, /hunter2|from-a-file/);
});

test('a key that the schema ignores, and a variable that names no module, get a warning', async () => {
  const config = { on: true, code: 'a', maxItmes: 3 };
  const dir = withSchemas({ 'svc.yaml': { defaults: { config }, modules: { zod: './z.js', vali: './v.js' } } });
  const { exitCode, stderr } = await svc(dir, ['check'], {
    env: { SVC_ZOD__TAG: 'x', SVC_VALY__ON: '1', SVC_VALI__ON: '0' },
  });
  assert.is(exitCode, 0);
  assert.equal(
    stderr.split('\n').map((line) => JSON.parse(line).msg.replace(/:\d+:\d+/, '')),
    [
      'modules.zod.config.maxItmes (svc.yaml) is ignored: the schema has no such key. Did you mean "maxItems"?',
      'modules.zod.config.tag (SVC_ZOD__TAG) is ignored: the schema has no such key. Did you mean "tags"?',
      'modules.vali.config.maxItmes (svc.yaml) is ignored: the schema has no such key. Did you mean "maxItems"?',
      'the variable SVC_VALY__ON is ignored: it names no module. Did you mean "SVC_VALI__"?',
    ],
  );
});

test('modules get a NODE_ENV that fits SVC_ENV, unless they have one', async () => {
  const modules = { a: './a.js', b: { module: './a.js', env: { NODE_ENV: 'own' } } };
  const app = await start(project({ 'svc.yaml': { modules }, 'a.js': mod(REPORT) }), [], {
    env: { SVC_ENV: 'staging' },
  });
  assert.equal(
    [await app.call('a.variable', 'NODE_ENV'), await app.call('b.variable', 'NODE_ENV')],
    ['production', 'own'],
  );
});

test('status shows a change that was refused, until one is applied', async () => {
  const dir = project({ 'svc.yaml': { modules: { a: './a.js' } }, 'a.js': mod() });
  const app = await start(dir);
  write(dir, { 'svc.yaml': { modules: { a: { module: './a.js', replicas: 'lots' } } } });
  await app.waitFor(/^not reloaded/);
  assert.match((await app.run('status')).stdout, /not applied:\n.*modules\.a\.replicas/);
  write(dir, { 'svc.yaml': { modules: { a: './a.js' } } });
  await app.run('reload');
  assert.is((await app.status()).reloadError, undefined);
});

test("every thread has its module's own variables, also those that Node reads as it starts", async () => {
  const source = mod(
    "return { look: () => [process.env.OWN, debuglog('mine').enabled] };",
    '',
    "import { debuglog } from 'node:util';",
  );
  const envs = [{ OWN: 'a', NODE_DEBUG: 'mine' }, { OWN: 'b' }, {}, { OWN: 'd' }, { OWN: 'e' }];
  const modules = Object.fromEntries(envs.map((env, index) => [`m${index}`, { module: './m.js', env }]));
  const app = await start(project({ 'svc.yaml': { modules }, 'm.js': source }));
  assert.equal(
    await Promise.all(Object.keys(modules).map((name) => app.call(`${name}.look`))),
    envs.map(({ OWN = null, NODE_DEBUG }) => [OWN, NODE_DEBUG !== undefined]),
  );
});

test.run();
