import { setMaxListeners } from 'node:events';
import { type Context, type Remote, withOptions } from 'svc-supervisor';
import { anyAborted } from '../support/aborted.ts';
import { resuming } from '../support/resume.ts';
import type { BusEvent, EventBusService, SubscribeOptions } from './service.ts';
import type { Matches, PatternsOf } from './topics.ts';

type Topics<Events> = keyof Events & string;
type Patterns<Events> = string extends Topics<Events> ? string : PatternsOf<Topics<Events>>;

/** The events that a pattern matches, as a union that `topic` tells apart. */
export type EventOf<Events, Pattern extends string> =
  string extends Topics<Events>
    ? BusEvent<string, Events[Topics<Events>]>
    : {
        [Topic in Topics<Events>]: Matches<Pattern, Topic> extends true ? BusEvent<Topic, Events[Topic]> : never;
      }[Topics<Events>];

/** Iterate it, and `break` to end it at once. */
export interface Subscription<Event> extends AsyncIterable<Event> {
  /** Takes no further events. The iteration ends after those that already wait. */
  close(): void;
}

/** `Events` maps each topic to the type of its data. */
export interface EventBus<Events> {
  /** Resolves when the bus has the event, which says nothing of any subscriber. */
  publish<Topic extends Topics<Events>>(
    topic: Topic,
    ...data: undefined extends Events[Topic] ? [data?: Events[Topic]] : [data: Events[Topic]]
  ): Promise<void>;
  /** Resolves once the subscription is in place. It resumes after a restart of the bus. */
  subscribe<Pattern extends Patterns<Events>>(
    pattern: Pattern,
    options?: SubscribeOptions,
  ): Promise<Subscription<EventOf<Events, Pattern>>>;
  /** In `init`: handles events, one at a time, for as long as the module runs. A handler's error is logged. */
  on<Pattern extends Patterns<Events>>(
    ctx: Pick<Context, 'onStart' | 'background' | 'log'>,
    pattern: Pattern,
    handler: (event: EventOf<Events, Pattern>) => unknown,
    options?: SubscribeOptions,
  ): void;
}

async function* untilAborted(signal: AbortSignal): AsyncGenerator<void> {
  yield await anyAborted(signal);
}

async function subscribe(
  service: Remote<EventBusService>,
  pattern: string,
  options: SubscribeOptions | undefined,
): Promise<Subscription<BusEvent>> {
  const closed = new AbortController();
  const open = async (): Promise<AsyncIterable<BusEvent>> => {
    const attempt = new AbortController();
    // While the call still waits for the bus there is nothing to finish, so `close` cancels it.
    const cancel = (): void => attempt.abort();
    closed.signal.addEventListener('abort', cancel);
    try {
      return await withOptions(service, { signal: attempt.signal }).subscribe(
        pattern,
        options,
        untilAborted(closed.signal),
      );
    } finally {
      closed.signal.removeEventListener('abort', cancel);
    }
  };
  setMaxListeners(0, closed.signal);
  const events = resuming(await open(), open, closed.signal);
  return { close: () => closed.abort(), [Symbol.asyncIterator]: () => events };
}

/** Wraps a proxy of `svc:eventbus`. */
export function eventBus<Events = Record<string, unknown>>(service: Remote<EventBusService>): EventBus<Events> {
  return {
    publish: (topic, ...[data]) => service.publish(topic, data),
    subscribe: (pattern, options) => subscribe(service, pattern, options) as never,
    on(ctx, pattern, handler, options) {
      if (typeof handler !== 'function') throw new TypeError('on() expects (ctx, pattern, handler, options)');
      let subscription: Subscription<BusEvent> | undefined;
      // Not at once: a command runs `init` too, and must not take a share of a group's events.
      ctx.onStart(async () => {
        subscription = await subscribe(service, pattern, options);
      });
      ctx.background(`on ${pattern}`, async (signal) => {
        signal.addEventListener('abort', () => subscription?.close());
        for await (const event of subscription ?? []) {
          try {
            await handler(event as never);
          } catch (error) {
            ctx.log.error({ err: error, topic: event.topic }, 'an event handler failed');
          }
        }
      });
    },
  };
}
