import { PassThrough } from 'node:stream';
import { currentCall, type Remote } from 'svc-supervisor';
import type { DatabaseService } from './service.ts';
import type { Param, Result, Row, Statement } from './types.ts';

/** `Shape` is what the caller says a row holds. Nothing checks it. */
export interface Queries {
  query<Shape = Row>(sql: string, params?: readonly Param[]): Promise<Shape[]>;
  first<Shape = Row>(sql: string, params?: readonly Param[]): Promise<Shape | undefined>;
  /** Resolves with the number of rows that the statement changed. */
  execute(sql: string, params?: readonly Param[]): Promise<number>;
}

export interface Database extends Queries {
  /** The rows of a query, read no faster than they are taken. */
  stream<Shape = Row>(sql: string, params?: readonly Param[]): AsyncIterable<Shape>;
  /** Runs the statements in one transaction, and in one call. */
  batch(statements: readonly Statement[]): Promise<Result[]>;
  /** Commits when `work` resolves. Rolls back when it throws, when a statement fails, and when its caller is gone. */
  transaction<Value>(work: (tx: Queries) => Value | Promise<Value>): Promise<Value>;
}

const ignore = (): void => {};

async function transaction<Value>(
  service: Remote<DatabaseService>,
  work: (tx: Queries) => Value | Promise<Value>,
): Promise<Value> {
  const steps = new PassThrough({ objectMode: true });
  const results = service.session(steps)[Symbol.asyncIterator]();
  // Each step waits for the one before, so the first failure is also that of all later ones, the commit included.
  let last: Promise<unknown> = Promise.resolve();
  const send = (step: Statement | 'commit'): Promise<Result> => {
    const result = last.then(async () => {
      steps.write(step);
      const { done, value } = await results.next();
      if (done) throw new Error('the transaction has ended');
      return value;
    });
    last = result;
    return result;
  };
  const run = (sql: string, params: readonly Param[] = []): Promise<Result> =>
    send({ sql, params: Array.isArray(params) ? [...params] : params });

  // The call that this module is serving: once its caller has given up, nothing should commit on its behalf.
  const served = currentCall()?.signal;
  const rollBack = (reason: unknown): void => {
    last = Promise.reject(reason);
    last.catch(ignore);
    results.return?.().catch(ignore);
  };
  const giveUp = (): void => rollBack(served?.reason);
  served?.addEventListener('abort', giveUp);
  try {
    const value = await work({
      query: async (sql, params) => (await run(sql, params)).rows as never,
      first: async (sql, params) => (await run(sql, params)).rows[0] as never,
      execute: async (sql, params) => (await run(sql, params)).count,
    });
    await last;
    // Once the commit is on its way, only the database can tell the outcome.
    served?.removeEventListener('abort', giveUp);
    await send('commit');
    return value;
  } finally {
    served?.removeEventListener('abort', giveUp);
    rollBack(new Error('the transaction has ended'));
    steps.end();
  }
}

/** Wraps a proxy of `svc:database`, with its call options if it has any. */
export function database(service: Remote<DatabaseService>): Database {
  return {
    query: (sql, params) => service.query(sql, params) as never,
    first: async (sql, params) => (await service.query(sql, params))[0] as never,
    execute: (sql, params) => service.execute(sql, params),
    stream: (sql, params) => service.stream(sql, params) as never,
    batch: (statements) => service.batch(statements),
    transaction: (work) => transaction(service, work),
  };
}
