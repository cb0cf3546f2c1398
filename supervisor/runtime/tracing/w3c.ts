import {
  createTraceState,
  isSpanContextValid,
  type SpanContext,
  type TextMapPropagator,
  trace,
} from '@opentelemetry/api';
import type { Metadata } from '../../rpc/shared.ts';

/** A later version may add fields; version 00 may not, and ff is never valid. */
const TRACEPARENT = /^(?!ff|00.{54})[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(?:-|$)/;

export function fromHeaders({ traceparent, tracestate }: Metadata): SpanContext | undefined {
  const match = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent) : null;
  const [, traceId = '', spanId = '', flags = ''] = match ?? [];
  const traceState = typeof tracestate === 'string' ? createTraceState(tracestate) : undefined;
  const parent = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), traceState, isRemote: true };
  return isSpanContextValid(parent) ? parent : undefined;
}

export function toHeaders({ traceId, spanId, traceFlags, traceState }: SpanContext): Record<string, string> {
  const tracestate = traceState?.serialize();
  return { traceparent: `00-${traceId}-${spanId}-0${traceFlags & 1}`, ...(tracestate && { tracestate }) };
}

/** W3C Trace Context, for a module's own `propagation.inject` and `extract`. */
export const propagator: TextMapPropagator = {
  fields: () => ['traceparent', 'tracestate'],
  inject(context, carrier, setter) {
    const span = trace.getSpanContext(context);
    if (!span || !isSpanContextValid(span)) return;
    for (const [name, value] of Object.entries(toHeaders(span))) setter.set(carrier, name, value);
  },
  extract(context, carrier, getter) {
    const values = (name: string): string[] => [getter.get(carrier, name) ?? []].flat();
    const parent = fromHeaders({ traceparent: values('traceparent')[0], tracestate: values('tracestate').join(',') });
    return parent ? trace.setSpanContext(context, parent) : context;
  },
};
