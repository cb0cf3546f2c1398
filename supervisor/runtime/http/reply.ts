import { type Answer, headerOf, type Source, type Visit } from './visit.ts';
import type { RouteReply } from './wire.ts';

/** The most that travels as one message. */
const PIECE = 64 * 1024;
/** How long an event stream or a WebSocket outlasts the start of its module's stop. */
const ENDLESS_GRACE = 2000;

type Read = ReturnType<Source['read']>;
export type Frames = AsyncGenerator<RouteReply | Uint8Array>;

/** A Buffer is sent as its own bytes; any other view would take its whole ArrayBuffer along. */
function bytesOf(chunk: unknown): Buffer {
  if (typeof chunk === 'string') return Buffer.from(chunk);
  if (ArrayBuffer.isView(chunk)) return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  throw new TypeError(`a response body must give bytes or text, but gave ${typeof chunk}`);
}

function* piecesOf(bytes: Buffer): Generator<Buffer> {
  for (let start = 0; start < bytes.length; start += PIECE) yield bytes.subarray(start, start + PIECE);
}

/** Turns a handler's answer into what is sent: one value if it is small and at hand, and otherwise a stream. */
export class Replies {
  readonly #endless = new Set<Visit>();
  #closing = false;

  constructor(stopping: AbortSignal | undefined) {
    const end = (): void => {
      this.#closing = true;
      for (const visit of this.#endless) visit.abort(stopping?.reason);
    };
    stopping?.addEventListener('abort', () => setTimeout(end, ENDLESS_GRACE).unref());
  }

  of(answer: Answer, visit: Visit): RouteReply | Frames | Promise<RouteReply | Frames> {
    if (answer.source === undefined) {
      if ((answer.body?.length ?? 0) <= PIECE) return answer;
      const { body, ...head } = answer;
      const bytes = bytesOf(body);
      if (headerOf(head.headers, 'content-length') === undefined)
        head.headers.push('content-length', `${bytes.length}`);
      if (visit.head.method === 'HEAD') return head;
      return (async function* () {
        yield head;
        yield* piecesOf(bytes);
      })();
    }
    const { source, ...head } = answer;
    return this.#gather(head, source, visit);
  }

  async #gather(head: RouteReply, source: Source, visit: Visit): Promise<RouteReply | Frames> {
    const chunks: Buffer[] = [];
    let timer: NodeJS.Immediate | undefined;
    const later = new Promise<undefined>((resolve) => {
      timer = setImmediate(resolve, undefined);
    });
    let read = source.read();
    try {
      for (let size = 0; size <= PIECE && head.status !== 101; read = source.read()) {
        const result = await Promise.race([read, later]);
        if (result === undefined) break;
        if (result.done) return chunks.length > 0 ? { ...head, body: Buffer.concat(chunks) } : head;
        // A copy, because the source may fill the same memory again.
        const bytes = Buffer.from(bytesOf(result.value));
        chunks.push(bytes);
        size += bytes.length || 1;
      }
    } catch (error) {
      source.cancel();
      throw error;
    } finally {
      clearImmediate(timer);
    }
    read.catch(() => {});
    if (visit.head.method === 'HEAD' || visit.signal.aborted) {
      source.cancel();
      visit.abort(new DOMException('nobody reads the body of this response', 'AbortError'));
      return head;
    }
    visit.signal.addEventListener('abort', () => source.cancel());
    return this.#stream(head, chunks, read, source, visit);
  }

  async *#stream(head: RouteReply, chunks: Buffer[], first: Read, source: Source, visit: Visit): Frames {
    const endless = head.status === 101 || headerOf(head.headers, 'content-type')?.startsWith('text/event-stream');
    if (endless) this.#endless.add(visit);
    try {
      yield head;
      for (const chunk of chunks.splice(0)) yield* piecesOf(chunk);
      if (endless && this.#closing) visit.abort(new DOMException('the module is stopping', 'AbortError'));
      for (let result = await first; !result.done; result = await source.read()) yield* piecesOf(bytesOf(result.value));
      // A source that was cancelled looks complete, and the client must not take half a body for the whole.
      visit.signal.throwIfAborted();
    } catch (error) {
      if (!(endless && visit.signal.aborted)) throw error;
    } finally {
      this.#endless.delete(visit);
      source.cancel();
    }
  }
}
