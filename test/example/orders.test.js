import { rejects } from 'node:assert';
import { join } from 'node:path';
import { eventBus } from 'svc-supervisor/modules/eventbus';
import { testApp } from 'svc-supervisor/testing';
import * as assert from 'uvu/assert';
import { project } from '../support/project.js';
import { cleanup, suite } from '../support/suite.js';
import { example } from './support.js';

const test = suite("the example's orders");

async function shop(options) {
  const app = await testApp(join(example, 'svc.yaml'), options);
  cleanup(() => app.stop());
  return app;
}

test('an order over the limit never reaches the store', async () => {
  const added = [];
  const app = await shop({
    only: ['orders'],
    config: { orders: { maxQuantity: 2 } },
    replace: { store: { add: (order) => void added.push(order) } },
  });
  const orders = app.service('orders');
  const order = await orders.place('teapot', 2);
  await rejects(orders.place('teapot', 3), { code: 'INVALID', message: /from 1 to 2/ });
  assert.equal(added, [order]);
});

test('the scheduled job expires unpaid orders, and announces them', async () => {
  const app = await shop({
    only: ['orders', 'bus', 'scheduler'],
    config: {
      database: { file: join(project(), 'shop.db') },
      orders: { holdMinutes: 0 },
      scheduler: { jobs: { expire: { every: '50ms' } } },
    },
  });
  const orders = app.service('orders');
  const expired = await eventBus(app.service('bus')).subscribe('order.expired');
  const { id } = await orders.place('teapot', 1);
  for await (const { data } of expired) {
    assert.is(data.id, id);
    break;
  }
  await app.crash('store');
  await rejects(orders.pay(id), { code: 'NOT_OPEN', message: 'the order is expired' });
});

test.run();
