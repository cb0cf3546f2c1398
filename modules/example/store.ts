import { defineModule, required } from 'svc-supervisor';
import { type DatabaseService, database } from 'svc-supervisor/modules/database';
import type { Order } from './types.ts';

/** Keeps the orders. All of the shop's SQL is here. */
export default defineModule({
  uses: { database: required<DatabaseService>('database') },
  idempotent: ['add', 'get'],

  init(ctx) {
    const db = database(ctx.services.database);

    return {
      async add({ id, item, quantity, status, placed }: Order): Promise<void> {
        const sql = 'INSERT INTO orders VALUES ($1, $2, $3, $4, $5) ON CONFLICT (id) DO NOTHING';
        await db.execute(sql, [id, item, quantity, status, placed]);
      },
      get: (id: string): Promise<Order | undefined> => db.first('SELECT * FROM orders WHERE id = $1', [id]),
      latest: (limit: number): AsyncIterable<Order> =>
        db.stream('SELECT * FROM orders ORDER BY placed DESC LIMIT $1', [limit]),
      pay: (id: string): Promise<Order | undefined> =>
        db.first("UPDATE orders SET status = 'paid' WHERE id = $1 AND status = 'open' RETURNING *", [id]),
      expire: (before: string): Promise<Order[]> =>
        db.query("UPDATE orders SET status = 'expired' WHERE placed <= $1 AND status = 'open' RETURNING *", [before]),

      /** For trying out a restart: `svc call store.crash`. */
      crash(): void {
        setImmediate(() => {
          throw new Error('the store was told to crash');
        });
      },
    };
  },
});
