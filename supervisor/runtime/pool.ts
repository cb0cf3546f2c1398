import { existsSync } from 'node:fs';
import type { Piscina } from 'piscina';
import { builtFile } from '../common/built.ts';
import { messageOf, SvcError } from '../common/errors.ts';
import type { Agent } from './agent.ts';
import { usableCpus } from './cpus.ts';
import { Credit } from './credit.ts';
import { resolveBeside } from './load.ts';
import type { Pool, PoolOptions } from './pool-types.ts';
import type { LogMessage } from './protocol.ts';
import type { TaskData } from './task.entry.ts';

/** A module's piscina pools. piscina is loaded when the first task runs. */
export class Pools {
  readonly #agent: Agent;
  readonly #open: Promise<Piscina>[] = [];

  constructor(agent: Agent) {
    this.#agent = agent;
  }

  create<Input, Output>(task: string | URL, options: PoolOptions = {}): Pool<Input, Output> {
    const file = resolveBeside(this.#agent.boot.file, task);
    if (!existsSync(file)) throw new Error(`ctx.pool(): there is no file ${file}`);
    const { size = usableCpus(), maxQueue = 1000, idleTimeout = 30_000 } = options;
    let pool: Promise<Piscina> | undefined;
    return {
      size,
      run: async (input, { signal, name = 'default' } = {}) => {
        pool ??= this.#start(file, { size, maxQueue, idleTimeout });
        return (await pool).run({ name, input }, { signal }).catch((error: unknown) => {
          if (!/queue/.test(messageOf(error))) throw error;
          throw new SvcError('SVC_OVERLOADED', `${maxQueue} tasks already wait for the pool of ${file}`);
        });
      },
    };
  }

  async close(): Promise<void> {
    await Promise.all(this.#open.map(async (pool) => (await pool).destroy()));
  }

  #start(file: string, { size, maxQueue, idleTimeout }: Required<PoolOptions>): Promise<Piscina> {
    const { boot, logs } = this.#agent;
    const credit = new Credit();
    const workerData: TaskData = { file, built: boot.built, credit: credit.memory };
    const starting = import('piscina').then(({ Piscina }) => {
      const filename = builtFile('task/index.js');
      const pool = new Piscina({ filename, workerData, minThreads: 0, maxThreads: size, maxQueue, idleTimeout });
      pool.on('message', (message: LogMessage) => {
        credit.give(message);
        logs.send(message);
      });
      pool.on('error', (error) => logs.create().warn({ err: error }, 'an idle thread of a pool failed'));
      return pool;
    });
    this.#open.push(starting);
    return starting;
  }
}
