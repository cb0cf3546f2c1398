import { status } from '@grpc/grpc-js';

/** A status travels in a header, and clients limit the size of those. */
const MAX_DETAILS = 512;

export interface Status {
  code: status;
  details: string;
}

const OF_SVC = new Map<unknown, Status>([
  ['SVC_TIMEOUT', { code: status.DEADLINE_EXCEEDED, details: 'the service did not answer in time' }],
  ['SVC_CRASHED', { code: status.UNAVAILABLE, details: 'the service ended during the call' }],
  ['SVC_UNAVAILABLE', { code: status.UNAVAILABLE, details: 'the service is not running' }],
  ['SVC_OVERLOADED', { code: status.RESOURCE_EXHAUSTED, details: 'the service is overloaded' }],
]);

function textOf(thrown: unknown): string {
  const message = typeof thrown === 'string' ? thrown : (thrown as Error | null)?.message;
  // The round trip replaces half a surrogate pair, which cannot be percent-encoded.
  return typeof message === 'string' ? Buffer.from(message.slice(0, MAX_DETAILS)).toString() : 'unknown error';
}

/** The status for an error that a client is meant to see. Undefined for any other. */
export function statusOf(thrown: unknown, service: string, method: string): Status | undefined {
  const error = Object(thrown) as { code?: unknown; service?: unknown; method?: unknown };
  if (error.code === 'SVC_UNKNOWN_METHOD' && error.service === service && error.method === method) {
    return { code: status.UNIMPLEMENTED, details: `service "${service}" has no method "${method}"` };
  }
  const code = typeof error.code === 'string' ? status[error.code as keyof typeof status] : error.code;
  const chosen = typeof code === 'number' && code !== status.OK && code in status;
  return chosen ? { code, details: textOf(thrown) } : OF_SVC.get(error.code);
}

export function unexpected(thrown: unknown, prod: boolean): Status {
  return { code: status.UNKNOWN, details: prod ? 'internal error' : textOf(thrown) };
}
