import type { PoolClient } from 'pg';
import { unavailable } from '../support/backend.ts';

const RELEASED = new Error('the transaction has ended');

/** A connection that one caller has taken from the pool, until it is released or lost, or the signal aborts. */
export class Lease {
  /** A cursor is open on it, which its transaction status does not show. */
  hasCursor = false;
  readonly #client: PoolClient;
  readonly #url: string;
  readonly #signal: AbortSignal;
  #over: Error | undefined;
  /** Set while a statement runs. */
  #interrupt: ((error: Error) => void) | undefined;

  constructor(client: PoolClient, url: string, signal: AbortSignal) {
    this.#client = client;
    this.#url = url;
    this.#signal = signal;
    // The pool listens for the errors of idle clients only.
    client.on('error', this.#lose);
    signal.addEventListener('abort', this.release);
    if (signal.aborted) this.release();
  }

  /** Rejects once the lease is over, also while `work` is under way. */
  async use<Value>(work: (client: PoolClient) => Promise<Value>): Promise<Value> {
    if (this.#over) throw this.#over;
    try {
      return await new Promise<Value>((resolve, reject) => {
        this.#interrupt = reject;
        work(this.#client).then(resolve, reject);
      });
    } catch (error) {
      // Class 57P: the server is going down, or has ended this session.
      if (String((error as { code?: string }).code).startsWith('57P')) this.#lose(error);
      throw this.#over ?? error;
    } finally {
      this.#interrupt = undefined;
    }
  }

  /** Rolls back what is open, and gives the connection back. A busy one is closed, at which the server rolls back. */
  readonly release = (): void => this.#finish(this.#signal.reason ?? RELEASED, !this.#interrupt && !this.hasCursor);

  readonly #lose = (cause: unknown): void => this.#finish(unavailable('PostgreSQL', this.#url, cause), false);

  #finish(reason: Error, reusable: boolean): void {
    if (this.#over) return;
    this.#over = reason;
    this.#interrupt?.(reason);
    this.#signal.removeEventListener('abort', this.release);
    const client = this.#client;
    const giveBack = (failure?: Error): void => client.off('error', this.#lose).release(failure);
    if (!reusable) giveBack(reason);
    else if (client.getTransactionStatus() === 'I') giveBack();
    else client.query('ROLLBACK').then(() => giveBack(), giveBack);
  }
}
