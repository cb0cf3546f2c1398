import type { CallTable } from './call-table.ts';
import { encodeError, notCloneable } from './errors.ts';
import type { Link } from './link.ts';
import { pack } from './pack.ts';
import { type CallHead, ERROR, OPEN, RESULT } from './protocol.ts';
import { type InterceptedCall, type Method, record } from './service.ts';
import { type Metadata, type ServedCall, shared } from './shared.ts';
import { Inbox, isAsyncIterable, Outbox, StreamReader } from './streams.ts';

/** One caller's link to one service, as the provider sees it. */
export interface Session {
  readonly link: Link;
  readonly caller: string;
  /** The calls that did not finish at once. */
  readonly calls: CallTable<IncomingCall>;
  /** Called for each call that leaves `calls`. */
  settled(): void;
}

export function sendError(link: Link, id: number, error: unknown): void {
  try {
    link.send(ERROR, id, 0, pack(encodeError(error)));
  } catch (cause) {
    link.send(ERROR, id, 0, pack(encodeError(notCloneable('an error', cause))));
  }
}

/** The provider's side of one call. It is also what `currentCall()` and interceptors see. */
export class IncomingCall implements ServedCall, InterceptedCall {
  readonly id: number;
  deadline: number;
  carried: Metadata | undefined;
  declare args: unknown[];
  inbox: Inbox | undefined;
  outbox: Outbox | undefined;
  readonly #session: Session;
  readonly #method: Method;
  readonly #startedAt = performance.now();
  #controller: AbortController | undefined;
  #listed = false;
  #over = false;

  constructor(session: Session, id: number, method: Method, callTimeout: number) {
    this.#session = session;
    this.id = id;
    this.#method = method;
    this.deadline = this.#startedAt + callTimeout;
  }

  get caller(): string {
    return this.#session.caller;
  }

  get service(): string {
    return this.#method.stats.service;
  }

  get method(): string {
    return this.#method.stats.method;
  }

  get stream(): boolean {
    return this.#method.stream;
  }

  get metadata(): Metadata {
    this.carried ??= {};
    return this.carried;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  run(head: CallHead | undefined, args: unknown[]): void {
    if (head !== undefined) {
      this.deadline = this.#startedAt + head.timeout;
      this.carried = head.metadata;
      if (head.input >= 0) {
        this.inbox = new Inbox(this.#session.link, this.id);
        args[head.input] = new StreamReader(this.inbox);
      }
    }
    try {
      const result = shared.calls.run(this, this.#method.run, args);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') {
        this.#list();
        (result as PromiseLike<unknown>).then(
          (value) => this.#answer(value),
          (error) => this.fail(error),
        );
      } else this.#answer(result);
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error: unknown): void {
    if (this.#over) return;
    sendError(this.#session.link, this.id, error);
    this.#finish(true);
  }

  /** The caller gave up. Leaving a stream early is no error. */
  cancel(reason: Error): void {
    this.abort(reason);
    this.#finish(this.outbox === undefined);
  }

  /** Tells the method that nobody waits for it. A plain call counts as in flight until it returns; a stream ends. */
  abort(reason: Error): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
    this.inbox?.finish({ error: reason });
    if (this.outbox) this.#finish(false);
  }

  #answer(value: unknown): void {
    if (isAsyncIterable(value)) this.#stream(value);
    else if (!this.#over) {
      try {
        this.#session.link.send(RESULT, this.id, 0, pack(value));
        this.#finish(false);
      } catch (error) {
        this.fail(notCloneable(`the result of ${this.service}.${this.method}`, error));
      }
    }
  }

  #stream(source: AsyncIterable<unknown>): void {
    const { link } = this.#session;
    const unwanted = this.#over || this.#controller?.signal.aborted;
    const outbox = new Outbox(source);
    this.outbox = outbox;
    this.deadline = Number.POSITIVE_INFINITY;
    if (!unwanted) {
      this.#list();
      link.send(OPEN, this.id);
    }
    shared.calls
      .run(this, () => outbox.pump(link, this.id, `${this.service}.${this.method}`))
      .then(
        () => this.#finish(false),
        (error) => this.fail(error),
      );
    if (unwanted) {
      void outbox.stop();
      this.#finish(true);
    }
  }

  #list(): void {
    if (!this.#listed) this.#session.calls.add(this);
    this.#listed = true;
  }

  #finish(failed: boolean): void {
    if (this.#over) return;
    this.#over = true;
    this.deadline = Number.POSITIVE_INFINITY;
    record(this.#method.stats, performance.now() - this.#startedAt, failed);
    if (this.inbox !== undefined)
      this.inbox.finish({ error: new Error('the call that this stream belongs to is over') });
    if (this.outbox !== undefined) void shared.calls.run(this, () => this.outbox?.stop());
    if (this.#listed) {
      this.#session.calls.delete(this.id);
      this.#session.settled();
    }
  }
}
