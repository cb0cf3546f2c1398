import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { resolveModuleFile } from '../../supervisor/manifest/resolve.ts';
import { project, root } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('resolveModuleFile');

test('finds files, packages and bundled modules, or says why not', () => {
  const dir = project({
    'src/store.ts': '',
    'src/web/index.js': '',
    'node_modules/old/package.json': { main: 'lib.js' },
    'node_modules/old/lib.js': '',
    'node_modules/@new/esm/package.json': {
      exports: { '.': { types: './x.d.ts', require: './x.cjs', import: './x.js' }, './more/*': { import: './m/*.js' } },
    },
    'node_modules/@new/esm/x.cjs': '',
    'node_modules/@new/esm/x.js': '',
    'node_modules/@new/esm/m/y.js': '',
  });
  const resolve = (specifier) => resolveModuleFile(specifier, join(dir, 'src'));
  const found = {
    './store.ts': 'src/store.ts',
    'store.ts': 'src/store.ts',
    './store.js': 'src/store.ts',
    '../src/store': 'src/store.ts',
    './web': 'src/web/index.js',
    old: 'node_modules/old/lib.js',
    '@new/esm': 'node_modules/@new/esm/x.js',
    '@new/esm/more/y': 'node_modules/@new/esm/m/y.js',
  };
  for (const [specifier, file] of Object.entries(found)) assert.is(resolve(specifier), join(dir, file));
  assert.is(resolve('svc:http'), join(root, '.build/modules/http.js'));
  assert.throws(() => resolve('./stroe.ts'), /does not exist. Did you mean ".\/store.ts"/);
  assert.throws(() => resolve('http'), /Did you mean "svc:http"/);
  assert.throws(() => resolve('svc:../index'), /There are svc:http, /);
  assert.throws(() => resolve('absent'), /no file or installed package is named "absent"/);
  assert.throws(() => resolve('@new/esm/none'), /is installed, but has no entry ".\/none"/);
});

test.run();
