import pg from 'pg';
import * as assert from 'uvu/assert';
import { startPostgres } from '../../support/servers.js';
import { boot, collect, fails, serverSuite } from '../support.js';
import { databaseSuite } from './suite.js';

const test = serverSuite('svc:database with PostgreSQL', 'postgres');
const server = test.shared(startPostgres);
let databases = 0;

async function fresh() {
  const { url } = await server();
  const name = `test${++databases}`;
  const client = new pg.Client(url);
  await client.connect();
  await client.query(`CREATE DATABASE ${name}`).finally(() => client.end());
  return { url: url.replace(/postgres$/, name) };
}

const { open, table } = databaseSuite(test, { dialect: 'postgres', fresh });

test('calls fail clearly while the server is down, and then work again', async () => {
  const { app, db, ids, insert } = await table('outage', open);
  const postgres = await server();
  const down = new RegExp(`SVC_UNAVAILABLE PostgreSQL at 127.0.0.1:${postgres.port} is unavailable`);
  await db.execute(insert, [1]);
  const rows = await db.stream('SELECT generate_series(1, 1000000000)');
  await rows.next();
  const sleeping = fails(db.query('SELECT pg_sleep(600)'), down);
  const interrupted = db.transaction(async (tx) => {
    await tx.execute(insert, [2]);
    await ids();
    await postgres.kill();
  });
  await Promise.all([fails(interrupted, down), sleeping]);
  await fails(collect(rows), down);
  await fails(ids(), down);

  await postgres.start();
  await db.transaction((tx) => tx.execute(insert, [3]));
  assert.equal([await ids(), app.status().modules[0].restarts], [[1, 3], 0]);
});

test('an outage fails the health check, and the restarted module waits for the server', async () => {
  const postgres = await server();
  const config = { url: postgres.url.replace('svc@', 'svc:hunter2@') };
  const app = await boot({ db: { module: 'svc:database', config, health: { interval: '50ms' } } });
  await postgres.kill();
  await app.lines.waitFor(/health check failed .*PostgreSQL at .* is unavailable/);
  await app.lines.waitFor(/is unavailable: .*ECONNREFUSED.* Waiting for it/);
  const waiting = app.service('db').query('SELECT 1 AS one');
  await postgres.start();
  assert.equal([await waiting, app.status().modules[0].restarts], [[{ one: 1 }], 1]);
  assert.not.match(JSON.stringify(app.lines.all), 'hunter2');
});

test('what the server refuses fails the start at once', async () => {
  const config = { url: `${(await server()).url}-typo` };
  await fails(boot({ db: { module: 'svc:database', config } }), /database "postgres-typo" does not exist/);
});

test('a statement that outlasts its transaction gives up its locks', async () => {
  const { db, insert } = await table('stuck', () => open({ transactionTimeout: '1s' }, {}, { isolation: 'thread' }));
  const stuck = db.transaction((tx) => tx.execute(insert, [1]).then(() => tx.query('SELECT pg_sleep(600)')));
  await fails(stuck, /SVC_TIMEOUT/);
  assert.is(await db.execute(insert, [1]), 1);
});

test('a connection is rolled back before its next use', async () => {
  const { db, ids, insert } = await table('nested', () => open({ poolSize: 1 }));
  const backend = () => db.first('SELECT pg_backend_pid()');
  const before = await backend();
  await fails(
    db.transaction((tx) => tx.execute(insert, [2]).then(() => tx.execute(insert, [2]))),
    /23505/,
  );
  await db.execute('/* /* comments */ nest here */ BEGIN');
  await db.execute(insert, [1]);
  await fails(db.execute(insert, [1]), /23505/);
  assert.equal([await ids(), await backend()], [[1], before]);
});

test.run();
