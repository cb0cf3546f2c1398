import type { Endpoint } from '../rpc/endpoint.ts';
import { HOST_SERVICE } from './protocol.ts';

/** Gives a command svc's own standard input. It is asked for at the first read, so an unread terminal is left alone. */
export function borrowStdin(endpoint: Endpoint): void {
  const host = endpoint.proxy(HOST_SERVICE) as unknown as { stdin(): AsyncIterable<Buffer> };
  async function* chunks(): AsyncGenerator<Buffer> {
    yield* host.stdin();
  }
  const value = process.getBuiltinModule('node:stream').Readable.from(chunks(), { objectMode: false });
  Object.defineProperty(process, 'stdin', { value, configurable: true });
}
