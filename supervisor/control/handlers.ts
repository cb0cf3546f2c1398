import { once } from 'node:events';
import type { Outcome, Supervisor } from '../app/types.ts';
import { SvcError } from '../common/errors.ts';
import { didYouMean } from '../common/suggest.ts';
import type { AppEvent } from '../observe/events.ts';
import type { Exchange } from './exchange.ts';
import { toJson } from './json.ts';
import { maskedConfigs } from './mask.ts';
import type { RequestType } from './protocol.ts';
import type { Handler, Params } from './server.ts';

/** What the control socket acts on. */
export interface Controlled {
  readonly supervisor: Supervisor;
  stop(reason: string): Promise<Outcome>;
  kill(): Promise<Outcome>;
  subscribe(listener: (event: AppEvent) => void): () => void;
}

const EVENT_HISTORY = 1000;

function expected(key: string, what: string): never {
  throw new SvcError('SVC_USAGE', `The request's "${key}" must be ${what}.`);
}

function text(params: Params, key: string): string {
  const value = params[key];
  return typeof value === 'string' ? value : expected(key, 'a string');
}

function count(params: Params, key: string): number {
  const value = params[key] as number;
  return Number.isSafeInteger(value) && value >= 0 ? value : expected(key, 'a whole number');
}

/** Sends the past and then the present, with no gap between them, until the exchange is over. */
async function follow<Item>(
  exchange: Exchange,
  past: Item[],
  subscribe: (listener: (item: Item) => void) => () => void,
): Promise<void> {
  for (const item of past) void exchange.send(item);
  const unsubscribe = subscribe((item) => exchange.offer(item));
  if (!exchange.signal.aborted) await once(exchange.signal, 'abort');
  unsubscribe();
}

async function call(supervisor: Supervisor, params: Params, exchange: Exchange): Promise<unknown> {
  const [service, method] = [text(params, 'service'), text(params, 'method')];
  const args = Array.isArray(params.args) ? params.args : expected('args', 'a list');
  const proxy = supervisor.service(service);
  if (method in Object.prototype || typeof proxy[method] !== 'function') {
    throw new SvcError('SVC_UNKNOWN_METHOD', `The service "${service}" has no method "${method}".`);
  }
  const result = await proxy[method](...args);
  const iterator = (result as Partial<AsyncIterable<unknown>> | undefined)?.[Symbol.asyncIterator]?.();
  if (!iterator) return toJson(result);

  // A stream that is waiting for its next item has to hear of the client's leaving too.
  const cancel = (): void => void iterator.return?.().catch(() => {});
  exchange.signal.addEventListener('abort', cancel);
  try {
    while (!exchange.signal.aborted) {
      const next = await iterator.next();
      if (next.done) break;
      await exchange.send(toJson(next.value) ?? null);
    }
  } finally {
    cancel();
  }
  if (exchange.signal.aborted) throw new SvcError('SVC_UNAVAILABLE', 'The application ended before the stream did.');
  return undefined;
}

async function logs(supervisor: Supervisor, params: Params, exchange: Exchange): Promise<void> {
  const module = params.module === undefined ? undefined : text(params, 'module');
  const names = supervisor.status().modules.map(({ name }) => name);
  // The modules have no names yet early in boot, and one that was removed may still have lines.
  const known = (name: string): boolean =>
    name === 'svc' || names.length === 0 || names.includes(name) || supervisor.logs.recent(name, 1).length > 0;
  if (module !== undefined && !known(module)) {
    throw new SvcError('SVC_USAGE', `No module is named "${module}".${didYouMean(module, names)}`);
  }
  const wanted = count(params, 'count');
  const past = wanted === 0 ? [] : supervisor.logs.recent(module, wanted);
  if (params.follow === true) {
    await follow(exchange, past, (listener) =>
      supervisor.logs.follow((line) => {
        if (module === undefined || line.module === module) listener(line);
      }),
    );
  } else for (const line of past) await exchange.send(line);
}

export function handlersFor(app: Controlled): Record<RequestType, Handler> {
  const history: AppEvent[] = [];
  app.subscribe((event) => {
    if (history.push(event) > EVENT_HISTORY) history.shift();
  });
  return {
    status: () => app.supervisor.status(),
    stats: async () => ({ stats: await app.supervisor.stats(), status: app.supervisor.status() }),
    config: () => maskedConfigs(app.supervisor),
    start: (params) => app.supervisor.startModule(text(params, 'module')),
    stop: (params) => app.supervisor.stopModule(text(params, 'module')),
    restart: (params) => app.supervisor.restartModule(text(params, 'module')),
    scale: (params) => app.supervisor.scale(text(params, 'module'), count(params, 'replicas')),
    reload: (params) => app.supervisor.reload({ dryRun: params.dryRun === true }),
    call: (params, exchange) => call(app.supervisor, params, exchange),
    logs: (params, exchange) => logs(app.supervisor, params, exchange),
    events(params, exchange) {
      const past = history.slice(Math.max(0, history.length - count(params, 'count')));
      return follow(exchange, past, (listener) => app.subscribe(listener));
    },
    async shutdown(params, exchange) {
      exchange.hold();
      return { ...(await (params.force === true ? app.kill() : app.stop('svc stop'))), pid: process.pid };
    },
  };
}
