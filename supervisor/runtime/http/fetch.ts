import type { RouteHandler } from './api.ts';
import { type Answer, headersOf, listOf, type Visit, webStream } from './visit.ts';

const ignore = (): void => {};

function requestOf({ head, body, signal }: Visit): Request {
  const { method, url, headers } = head;
  const init: RequestInit = { method, signal };
  if (body !== undefined && method !== 'GET' && method !== 'HEAD') {
    const chunks = body instanceof Uint8Array ? undefined : body[Symbol.asyncIterator]();
    init.body = chunks ? webStream({ read: () => chunks.next(), cancel: ignore }) : body;
    init.duplex = 'half';
  }
  const request = new Request(url, init);
  headersOf(headers, request.headers);
  return request;
}

function answerOf(response: Response): Answer {
  if (typeof response?.status !== 'number' || typeof response.headers?.get !== 'function') {
    throw new TypeError(
      `a route handler must return a Response, but returned ${response === null ? null : typeof response}. ` +
        'A (req, res) handler goes through nodeHandler().',
    );
  }
  if (response.type === 'error') throw new TypeError('the handler returned Response.error()');
  let { headers } = response;
  // fetch() decodes a body, and leaves the headers that describe the encoded one.
  if (response.url && /^(gzip|x-gzip|deflate|br)$/i.test(headers.get('content-encoding') ?? '')) {
    headers = new Headers(headers);
    headers.delete('content-encoding');
    headers.delete('content-length');
  }
  const reader = response.body?.getReader();
  return {
    status: response.status,
    statusText: response.statusText,
    headers: listOf(headers),
    source: reader && { read: () => reader.read(), cancel: () => void reader.cancel().catch(ignore) },
  };
}

export function serveFetch(handler: RouteHandler, visit: Visit): Answer | Promise<Answer> {
  const result = handler(requestOf(visit));
  const pending = typeof (result as Promise<Response> | undefined)?.then === 'function';
  return pending ? Promise.resolve(result).then(answerOf) : answerOf(result as Response);
}
