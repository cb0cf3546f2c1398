import { once } from 'node:events';
import type { ServerDuplexStream, sendUnaryData } from '@grpc/grpc-js';
import type { MethodDefinition } from '@grpc/proto-loader';
import { type CallOptions, type Context, withOptions } from 'svc-supervisor';
import { catchUp } from './catch-up.ts';
import { type Status, statusOf, unexpected } from './status.ts';
import type { GrpcMetadata } from './types.ts';

/** Any of the four kinds of call. The method's definition says which parts it has. */
type Call = ServerDuplexStream<object, object> & { request?: object };
type Proxy = Record<string, (input: unknown) => Promise<unknown>>;

function optionsOf(call: Call, signal: AbortSignal): CallOptions {
  const headers = call.metadata.getMap();
  const { traceparent, tracestate } = headers;
  const grpc: GrpcMetadata = { path: call.getPath(), peer: call.getPeer(), headers };
  const left = Number(call.getDeadline()) - Date.now();
  return {
    signal,
    timeout: Number.isFinite(left) ? Math.max(0, left) : undefined,
    metadata: { grpc, ...(traceparent && { traceparent, ...(tracestate && { tracestate }) }) },
  };
}

async function* requestsOf(call: Call, signal: AbortSignal): AsyncGenerator<object> {
  // Not the stream's own iterator: an error status makes it destroy the stream, with the responses that still wait.
  let wake = (): void => {};
  for (const event of ['readable', 'end', 'cancelled']) call.on(event, () => wake());
  while (!call.readableEnded && !signal.aborted) {
    const request = call.read();
    if (request !== null) yield request;
    else {
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  }
  // Node's client cancels by ending its requests and then resetting the stream, so the end alone proves nothing.
  if (!signal.aborted) await catchUp(call);
  signal.throwIfAborted();
}

/** protobuf.js would send a string or a number as a message with no fields. */
function asMessage(value: unknown): object {
  if (value === undefined || value === null) return {};
  if (typeof value === 'object' && !Array.isArray(value) && !isStream(value)) return value;
  const kind = Array.isArray(value) ? 'an array' : isStream(value) ? 'a stream' : `a ${typeof value}`;
  throw new TypeError(`a response must be an object with the fields of its message, but the method gave ${kind}`);
}

function isStream(value: unknown): value is AsyncIterable<unknown> {
  return Symbol.asyncIterator in Object(value);
}

async function sendAll(call: Call, responses: unknown, signal: AbortSignal): Promise<void> {
  if (!isStream(responses)) throw new TypeError('the rpc returns a stream, so its method must be an async generator');
  for await (const response of responses) {
    if (!call.write(asMessage(response))) await once(call, 'drain', { signal });
  }
  call.end();
}

/** The handler that passes the calls of one rpc on to `service`. */
export function bridge(
  ctx: Pick<Context, 'app' | 'log' | 'lookup'>,
  service: string,
  { path, originalName, requestStream, responseStream }: MethodDefinition<object, object>,
): (call: Call, respond: sendUnaryData<object>) => Promise<void> {
  const method = originalName as string;
  const proxy: Proxy = ctx.lookup(service);

  const failure = (error: unknown): Status => {
    const status = statusOf(error, service, method);
    if (status) return status;
    ctx.log.error({ err: error, rpc: path }, `${path} failed in ${service}.${method}`);
    return unexpected(error, ctx.app.prod);
  };

  return async (call, respond) => {
    const controller = new AbortController();
    const { signal } = controller;
    // This also comes after an answer, and so ends whatever the call has left open.
    call.once('cancelled', () => controller.abort());
    try {
      const input = requestStream ? requestsOf(call, signal) : call.request;
      const result = await withOptions(proxy, optionsOf(call, signal))[method]?.(input);
      if (responseStream) await sendAll(call, result, signal);
      else respond(null, asMessage(result));
    } catch (error) {
      if (signal.aborted) return;
      if (responseStream) call.emit('error', failure(error));
      else respond(failure(error));
    }
  };
}
