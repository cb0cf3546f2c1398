// Compiled, never run. Each `@ts-expect-error` fails the test if the line below it compiles.
import { defineModule, required } from 'svc-supervisor';
import type { CacheService } from 'svc-supervisor/modules/cache';
import type databaseModule from 'svc-supervisor/modules/database';
import { database } from 'svc-supervisor/modules/database';
import { type EventBusService, eventBus } from 'svc-supervisor/modules/eventbus';
import { type SchedulerService, schedule } from 'svc-supervisor/modules/scheduler';

type Order = { id: string; total: number };
interface Events {
  'order.placed': Order;
  'order.cancelled': { reason: string };
  'order.item.added': number;
  closed: undefined;
}

export default defineModule({
  uses: {
    database: required<typeof databaseModule>('database'),
    bus: required<EventBusService>('bus'),
    scheduler: required<SchedulerService>('scheduler'),
    cache: required<CacheService<Order>>('cache'),
  },
  async init(ctx) {
    const order = { id: 'a', total: 1 };
    const db = database(ctx.services.database);
    (await db.query<Order>('', ['a', 1n, null, new Date()])) satisfies Order[];
    (await db.transaction((tx) => tx.execute(''))) satisfies number;
    for await (const row of db.stream<Order>('')) row.total satisfies number;
    // @ts-expect-error there may be no row
    (await db.first<Order>('')).total;
    // @ts-expect-error the columns of an untyped row are unknown
    (await db.first(''))?.total satisfies number | undefined;
    // @ts-expect-error undefined is no value
    db.execute('', [undefined]);
    // @ts-expect-error another service
    database(ctx.services.cache);

    const bus = eventBus<Events>(ctx.services.bus);
    await bus.publish('order.placed', order);
    await bus.publish('closed');
    bus.on(ctx, 'order.*', (event) => {
      if (event.topic === 'order.placed') event.data.total satisfies number;
      else event.data.reason satisfies string;
    });
    for await (const { data } of await bus.subscribe('*.item.>')) data satisfies number;
    for await (const { topic } of await bus.subscribe('*')) topic satisfies 'closed';
    await eventBus(ctx.services.bus).publish('any.topic', 1);
    eventBus(ctx.services.bus).on(ctx, 'any.>', ({ topic }) => topic.length);
    // @ts-expect-error a topic that does not exist
    bus.publish('order.lost', order);
    // @ts-expect-error the data of another topic
    bus.publish('order.cancelled', order);
    // @ts-expect-error no data
    bus.publish('order.placed');
    // @ts-expect-error a pattern that matches no topic
    bus.subscribe('orders.*');
    // @ts-expect-error not every event below "order" has a total
    bus.on(ctx, 'order.>', ({ data }) => data.total);

    const { scheduler, cache } = ctx.services;
    schedule(ctx, scheduler, 'report', { cron: '@daily', timezone: 'UTC', call: 'orders.report' });
    (await scheduler.list())[0]?.next satisfies Date | null | undefined;
    // @ts-expect-error both a pattern and an interval
    scheduler.add('report', { cron: '@daily', every: '1h', call: 'orders.report' });
    // @ts-expect-error neither
    scheduler.add('report', { call: 'orders.report' });

    await cache.set('a', order, { ttl: '5m' });
    (await cache.get('a'))?.total satisfies number | undefined;
    // @ts-expect-error it may be a miss
    (await cache.get('a')).total;
    // @ts-expect-error a value of another type
    cache.set('a', 1);
  },
});
