import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import * as assert from 'uvu/assert';
import { root } from '../support/project.js';
import { suite } from '../support/suite.js';

const test = suite('types');
const folder = join(root, 'test/types');
const FLAGS = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node';

// Outside the project's tsconfig, so that these see the declarations that the package ships.
for (const file of readdirSync(folder).filter((name) => name.endsWith('.ts'))) {
  test(`${file}: right uses compile and wrong ones do not`, async () => {
    const tsc = [join(root, 'node_modules/typescript/bin/tsc'), ...FLAGS.split(' '), join(folder, file)];
    const { all, exitCode } = await execa(process.execPath, tsc, { all: true, reject: false, cwd: root });
    assert.equal({ all, exitCode }, { all: '', exitCode: 0 });
  });
}

test.run();
