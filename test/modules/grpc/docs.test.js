import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { root } from '../../support/project.js';
import { suite } from '../../support/suite.js';
import { ask, collect, serve, shop } from './support.js';

const test = suite('docs/grpc.md');
const page = readFileSync(join(root, 'docs/grpc.md'), 'utf8');
const sample = (language) => page.split(`\`\`\`${language}\n`)[1].split('```')[0];

test('has a sample that serves all four kinds of call', async () => {
  const more = { 'orders.ts': sample('ts'), 'shop.proto': sample('proto') };
  const dir = shop({ config: { proto: './shop.proto' }, modules: { orders: './orders.ts' }, more });
  const Client = grpc.loadPackageDefinition(loadSync(join(dir, 'shop.proto'))).shop.Orders;
  const orders = (await serve(dir)).connect({ Client });
  const [a, b] = ['a', 'b'].map((id) => ({ id, total: 5 }));
  const imported = ask(orders, 'import');
  imported.call.end(a);
  assert.deepEqual(await imported, { count: 1 });
  assert.deepEqual((await collect(orders.save().end(b))).items, [{ count: 2 }]);
  assert.deepEqual((await collect(orders.listAll({}))).items, [a, b]);
  assert.deepEqual(await ask(orders, 'find', { id: 'a' }), a);
  await assert.rejects(ask(orders, 'find', { id: 'c' }), { code: grpc.status.NOT_FOUND });
});

test.run();
