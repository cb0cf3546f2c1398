import { createClient } from '@redis/client';
import * as assert from 'uvu/assert';
import { startRedis } from '../../support/servers.js';
import { boot, fails, serverSuite } from '../support.js';
import { cacheSuite } from './suite.js';

const test = serverSuite('svc:cache with Redis', 'redis-server');
const server = test.shared(startRedis);
cacheSuite(test, async () => ({ url: (await server()).url }));

async function open(config) {
  const app = await boot({ cache: { module: 'svc:cache', config } });
  return { app, cache: app.service('cache') };
}

test('calls fail clearly while the server is down or silent, and then work again', async () => {
  const redis = await startRedis({ args: ['--requirepass', 'p@ss'] });
  const down = new RegExp(`Redis at 127.0.0.1:${redis.port} is unavailable`);
  const as = (password) => open({ url: redis.url.replace('//', `//:${password}@`) });
  assert.not.match((await fails(as('hunter2'), /WRONGPASS/)).message, 'hunter2');
  const { app, cache } = await as('p%40ss');
  await cache.set('a', 1);

  await Promise.all([redis.kill(), app.lines.waitFor(down)]);
  assert.is((await fails(cache.get('a'), down)).code, 'SVC_UNAVAILABLE');
  await fails(cache.set('a', 2), down);
  await fails(as('p%40ss'), down);
  await redis.start();
  await app.lines.waitFor('Redis is back');
  assert.is(await cache.get('a'), undefined);
  await cache.set('a', 3);

  redis.pause();
  await fails(cache.get('a'), down);
  redis.resume();
  await app.lines.waitFor('Redis is back', 2);
  assert.equal([await cache.get('a'), app.status().modules[0].restarts], [3, 0]);
});

test('entries outlive the module, and one that another program wrote is a miss', async () => {
  const { url } = await server();
  const { app, cache } = await open({ url, prefix: 'p:' });
  await cache.set('mine', 1);
  const other = await createClient({ url }).connect();
  await other.set('p:theirs', 'text');
  assert.is(await other.exists('p:mine').finally(() => other.destroy()), 1);
  await app.crash('cache');
  assert.equal([await cache.get('mine'), await cache.get('theirs')], [1, undefined]);
});

test.run();
