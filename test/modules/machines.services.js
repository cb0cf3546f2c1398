import * as assert from 'uvu/assert';
import { clusterSuite, site } from '../cluster/support.js';
import { mod } from '../support/project.js';
import { clerk } from './database/suite.js';
import { listener } from './eventbus/suite.js';
import { eventually } from './support.js';

const test = clusterSuite('bundled modules on another machine');

const owner = mod(
  `const { scheduler, cache } = ctx.services;
  schedule(ctx, scheduler, 'owned', { every: 50, call: 'owner.tick' });
  return {
    async tick() {
      await cache.set('entry', new Map([[1, Buffer.from('from afar')]]));
      ctx.log.info((await cache.get('entry')).get(1).toString());
    },
  };`,
  "uses: { scheduler: required('scheduler'), cache: required('cache') }",
  "import { schedule } from 'svc-supervisor/modules/scheduler';",
);

test('transactions, subscriptions and jobs outlive the providers, and end with their caller', async () => {
  const { machine } = await site({
    files: {
      'clerk.js': clerk,
      'listener.js': listener,
      'owner.js': owner,
      'sql/1.sql': 'CREATE TABLE t (id INTEGER PRIMARY KEY)',
    },
    modules: {
      db: {
        module: 'svc:database',
        config: { migrations: 'sql', transactionTimeout: '5m' },
        callTimeout: '1m',
        replicas: 2,
      },
      bus: { module: 'svc:eventbus' },
      scheduler: { module: 'svc:scheduler' },
      cache: { module: 'svc:cache' },
      clerk: './clerk.js',
      ear: { module: './listener.js', config: { pattern: 'news' } },
      owner: './owner.js',
    },
  });
  const provide = () => machine('providers', 'db,bus,scheduler,cache');
  let providers = await provide();
  const callers = await machine('callers', 'clerk,ear,owner');
  const works = async (round) => {
    assert.is(await callers.call('clerk.add', 't', round, -round), 2);
    await callers.waitFor('from afar', callers.lines.filter('from afar').length + 1);
    await eventually(() =>
      providers.call('bus.publish', 'news', round).then(() => callers.lines.filter({ msg: 'heard', data: round })[0]),
    );
  };
  await works(1);
  await providers.stop('SIGKILL');
  providers = await provide();
  await works(2);

  const hanging = callers.run('call', 'clerk.hang', '"t"', '3');
  await callers.waitFor('hanging in t');
  await Promise.all([callers.stop('SIGKILL'), hanging]);
  assert.is(await providers.call('db.execute', 'INSERT INTO t VALUES (3)'), 1);
  assert.equal(await providers.call('db.query', 'SELECT count(*) AS n FROM t'), [{ n: 5 }]);
  await eventually(async () => (await providers.call('scheduler.list')).length === 0);
  assert.is(await providers.stop(), 0);
});

test.run();
