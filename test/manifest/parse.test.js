import fc from 'fast-check';
import * as assert from 'uvu/assert';
import { ManifestLoader } from '../../supervisor/manifest/load.ts';
import { moduleSchema } from '../../supervisor/manifest/module-schema.ts';
import { manifestSchema } from '../../supervisor/manifest/schema.ts';
import { suite } from '../support/suite.js';
import { configOf, faults, load, open } from './support.js';

const test = suite('files as people save them');

const savings = {
  'byte-order mark': (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'UTF-16': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16, big-endian': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16, unmarked': (text) => Buffer.from(text, 'utf16le'),
};

test('encodings and line endings change nothing', async () => {
  const manifests = {
    'svc.yaml': 'modules:\n  a:\n    module: ./a.js\n    config:\n      title: café\n',
    'svc.json': '// note\n{ "modules": {\n"a": { "module": "./a.js", /* x */ "config": { "title": "café", } } } }',
  };
  const dotenv = 'export A="x # y"\n# note\n\nB=\'$C\' # note\nC = é\nD="one\ntwo"\nE=\n';
  for (const [how, save] of Object.entries(savings)) {
    for (const [name, text] of Object.entries(manifests)) {
      const { loader, warnings } = open({ [name]: save(text), '.env': save(dotenv) });
      const manifest = await loader.load();
      assert.equal(configOf(manifest), { title: 'café' }, `${name}, ${how}`);
      assert.equal(manifest.dotenv, { A: 'x # y', B: '$C', C: 'é', D: 'one\ntwo', E: '' }, how);
      assert.equal(warnings.all, []);
    }
  }
});

test('doubtful lines of .env are named, without their values', async () => {
  const { dir, loader, warnings } = open({ 'svc.yaml': 'modules: {}', '.env': 'A=pa#ss\nB two\nC=“x”\n' });
  await loader.load();
  await loader.load();
  assert.equal(
    warnings.all.map(({ msg }) => msg.replace(`${dir}/`, '')),
    [
      '.env:1:1  the value ends at "#". Put it in quotes to keep the rest.',
      '.env:2:1  this line is not NAME=value, and is ignored',
      '.env:3:1  this quote is curly or never closed, so it is part of the value',
    ],
  );
});

test('anchors and merge keys', async () => {
  const { modules } = await load({
    'svc.yaml': `---
x-one: &one { module: ./a.js, replicas: 2, startRetries: 1 }
x-two: &two { replicas: 3, essential: false }
modules:
  a: { startRetries: 5, <<: [*one, *two], x-note: hello }
  b: *one
---
`,
  });
  assert.equal(
    modules.map((each) => [each.replicas, each.startRetries, each.essential]),
    [
      [2, 5, false],
      [2, 1, true],
    ],
  );
});

test('what cannot be read is refused with its cause', async () => {
  const bomb = Array.from({ length: 12 }, (_, n) => `x-${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`).join('\n');
  const many = (count) => Array.from({ length: count }, (_, n) => `  m${n}: ./a.js`).join('\n');
  const cases = [
    ['svc.yaml', Buffer.from('modules: {}\nname: café', 'latin1'), /^svc.yaml:2:10 .*Save the file as UTF-8/],
    ['svc.yaml', 'modules:\n\ta: ./a.js', /^svc.yaml:2:1 .*Tabs/],
    ['svc.yaml', 'modules:\n\u00a0\u00a0a: ./a.js', /^svc.yaml:2:1 .*non-breaking/],
    ['svc.yaml', 'name:\u00a0x\nmodules: {}', /^svc.yaml:1:6 .*non-breaking/],
    ['svc.yaml', 'modules:\n  a: { command: [x, ${PORT}] }', /^svc.yaml:2:.*put quotes around/],
    ['svc.yaml', 'modules:\n  a: { module: ${FILE:-a.js} }', /^svc.yaml:2:.*put quotes around/],
    ['svc.yaml', 'modules: !include more.yaml', /Unresolved tag: !include/],
    ['svc.yaml', 'modules: {}\n---\nname: x', /^svc.yaml:2:1 .*second YAML document/],
    ['svc.yaml', 'x-a: &base {}\nmodules: *bsae', /Did you mean "base"/],
    ['svc.yaml', 'modules: &m { a: *m }', /inside the value/],
    ['svc.yaml', '```yaml\nmodules: {}\n```', /Markdown fence/],
    ['svc.yaml', '', /has no modules/],
    ['svc.yaml', '- a', /keys and values at the top level/],
    ['svc.yaml', 'modules: [./a.js]', /expected a map of modules/],
    ['svc.yaml', 'modules: {}\n"\\e[2J": 1', /^[^\p{Cc}]*unknown key[^\p{Cc}]*$/u],
    ['svc.yaml', `x-0: &a0 x\n${bomb}`, /aliases expanded/],
    ['svc.yaml', `x-0: &a ${'x'.repeat(100_000)}\nx-1: [${Array(1000).fill('*a')}]`, /aliases expanded/],
    ['svc.yaml', `modules: {}\n#${'x'.repeat(2 ** 20)}`, /limit of 1MB/],
    ['svc.yaml', `modules:\n${many(1001)}`, /1001 modules are more than the limit of 1000/],
    ['svc.yaml', `defaults: { config: { n: [${Array(500).fill(1)}] } }\nmodules:\n${many(500)}`, /copied to every/],
    ['svc.yaml', `config: ${'['.repeat(20_000)}${']'.repeat(20_000)}`, /nested more than 64/],
    ['svc.json', '['.repeat(200_000), /nested more than 64/],
    ['svc.json', '{\n  "modules": {}\n  "name": "x" }', /^svc.json:3:3 .*comma expected/],
    ['svc.json', '{ "modules": { "a": "./a.js", "a": "./a.js" } }', /duplicate module name "a"/],
  ];
  for (const [name, content, cause] of cases) assert.match((await faults({ [name]: content }))[0], cause);
  assert.is((await load({ 'svc.yaml': `modules:\n${many(1000)}` })).modules.length, 1000);
});

test('keys of Object.prototype are ordinary keys', async () => {
  const manifest = await load({
    'svc.yaml': 'modules: { constructor: { module: ./a.js, config: { __proto__: { polluted: 1 } } } }',
  });
  assert.is({}.polluted, undefined);
  assert.is(configOf(manifest, 'constructor').polluted, undefined);
});

test('any data gives a manifest or a ManifestError', async () => {
  const { dir } = open({});
  const word = fc.constantFrom('./a.js', 'exit', '5s', '${X}', '${', '', 'process', 'always', 1, 0, true, null);
  const inner = fc.constantFrom(
    'port',
    'log',
    'command',
    'max',
    'backoff',
    'heap',
    'level',
    'tls',
    'file',
    '__proto__',
  );
  const value = fc.oneof(word, fc.array(word, { maxLength: 2 }), fc.dictionary(inner, word, { maxKeys: 2 }));
  const keysOf = (schema) => fc.dictionary(fc.constantFrom(...Object.keys(schema.shape)), value, { maxKeys: 2 });
  const program = fc.constantFrom({ module: './a.js' }, { command: 'x' }, { script: './a.js', enabled: false }, {});
  const keys = keysOf(moduleSchema);
  const property = fc.asyncProperty(keysOf(manifestSchema), keys, program, keys, async (top, defaults, kind, own) => {
    const input = { defaults, modules: { a: { ...kind, ...own } }, ...top };
    const loader = new ManifestLoader(input, { cwd: dir, variables: {}, warn() {} });
    await loader.load().then(
      (manifest) => assert.is(manifest.implied('b', '/b.js').name, 'b'),
      (error) =>
        assert.ok(
          error.faults?.every(({ message }) => /\w/.test(message) && !/^Invalid/.test(message)),
          error.stack,
        ),
    );
  });
  await fc.assert(property, { seed: 7, numRuns: 1500 });
});

test.run();
