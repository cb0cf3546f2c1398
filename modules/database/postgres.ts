import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool, QueryConfig } from 'pg';
import type { Context } from 'svc-supervisor';
import { unavailable } from '../support/backend.ts';
import { Lease } from './postgres-lease.ts';
import { narrow } from './statement.ts';
import type { Driver, Result, Statement } from './types.ts';

const CONNECT_TIMEOUT = 10_000;
const RETRY_PAUSE = 250;
const ROWS_A_FETCH = 100;
/** "svc" in ASCII: the advisory lock that a migration holds. */
const MIGRATION_LOCK = 0x73_76_63;

async function run(connection: Lease, { sql, params }: Required<Statement>): Promise<Result> {
  // Without values pg would use the simple protocol, which runs any number of statements.
  const query = { text: sql, values: [...params], queryMode: 'extended' } as QueryConfig;
  const { rows, rowCount } = await connection.use((client) => client.query(query));
  return { rows, count: rowCount ?? rows.length };
}

type Host = Pick<Context, 'app' | 'log' | 'signal'>;

/** Failing at once would use up the module's restarts in an outage of a minute. Its `startTimeout` ends the wait. */
async function waitForServer(pool: Pool, url: string, { log, signal }: Host): Promise<void> {
  for (let tries = 0; ; tries++) {
    try {
      return (await pool.connect()).release();
    } catch (cause) {
      const error = unavailable('PostgreSQL', url, cause);
      // Waiting does not help against what the server itself refuses, unless it is only starting up or full.
      const { severity, code = '' } = cause as { severity?: string; code?: string };
      if (severity && !/^(57P|53)/.test(code)) throw error;
      if (tries === 0) log.warn(`${error.message}. Waiting for it.`);
    }
    await sleep(RETRY_PAUSE, undefined, { signal });
  }
}

export async function openPostgres(url: string, poolSize: number, host: Host): Promise<Driver> {
  const [{ default: pg }, { default: Cursor }] = await Promise.all([import('pg'), import('pg-cursor')]);
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, (text) => narrow(BigInt(text)));
  const settings = { connectionString: url, fallback_application_name: host.app.name, keepAlive: true, types };
  // On the pool, the timeout would also cut short the wait for a busy connection, which the call's deadline bounds.
  class Client extends pg.Client {
    constructor() {
      super({ ...settings, keepAliveInitialDelayMillis: CONNECT_TIMEOUT, connectionTimeoutMillis: CONNECT_TIMEOUT });
    }
  }
  const pool = new pg.Pool({ Client, max: poolSize });
  pool.on('error', (error) => host.log.warn(unavailable('PostgreSQL', url, error).message));
  await waitForServer(pool, url, host);
  const lease = (signal: AbortSignal): Promise<Lease> =>
    pool.connect().then(
      (client) => new Lease(client, url, signal),
      (error: unknown) => Promise.reject(unavailable('PostgreSQL', url, error)),
    );

  return {
    dialect: 'postgres',
    close: () => pool.end(),

    async run(statement, signal) {
      const connection = await lease(signal);
      return run(connection, statement).finally(connection.release);
    },

    async *stream({ sql, params }, signal) {
      const connection = await lease(signal);
      const cursor = new Cursor(sql, [...params], { types });
      try {
        await connection.use(async (client) => {
          connection.hasCursor = true;
          client.query(cursor);
        });
        while (connection.hasCursor) {
          const rows = await connection.use(() => cursor.read(ROWS_A_FETCH));
          connection.hasCursor = rows.length === ROWS_A_FETCH;
          yield* rows;
        }
      } finally {
        connection.release();
      }
    },

    async begin({ signal, timeout, migration }) {
      const connection = await lease(signal);
      const script = (sql: string): Promise<void> => connection.use(async (client) => void (await client.query(sql)));
      const begin = ['BEGIN'];
      if (migration) begin.push(`SELECT pg_advisory_xact_lock(${MIGRATION_LOCK})`);
      // A server notices a closed connection only between statements, and a vanished machine not for hours.
      for (const limit of timeout ? ['statement_timeout', 'idle_in_transaction_session_timeout'] : []) {
        begin.push(`SET LOCAL ${limit} = ${Number(timeout) + 1000}`);
      }
      await script(begin.join('; ')).catch((error: unknown) => {
        connection.release();
        throw error;
      });
      return {
        script,
        run: (statement) => run(connection, statement),
        commit: () => script('COMMIT'),
        end: async () => connection.release(),
      };
    },
  };
}
