import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { withOptions } from 'svc-supervisor';

/** What the gateway keeps about one client's socket. */
export class Connection {
  readonly socket: Socket;
  readonly address: string;
  /** Its requests that have not had their full answer. */
  active = 0;
  /** Set while it carries an event stream or a WebSocket, and ends that. */
  endStream: (() => void) | undefined;
  /** Its byte count when a drain last saw it idle. */
  idleAt = -1;
  readonly #gone = new AbortController();
  readonly #proxies = new WeakMap<object, object>();

  constructor(socket: Socket) {
    this.socket = socket;
    this.address = (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
    // Node writes a head in the encoding of the text that goes with it, and a header's characters stand for bytes.
    socket.setDefaultEncoding('latin1');
    // Each pipelined request may listen.
    setMaxListeners(0, this.signal);
    socket.once('close', () => this.abandon());
  }

  /** In HTTP/1.1 a client leaves a request only by leaving its connection, so one signal serves them all. */
  get signal(): AbortSignal {
    return this.#gone.signal;
  }

  abandon(): void {
    this.#gone.abort();
  }

  /** The proxy whose calls end with this connection. */
  bind<Proxy extends object>(proxy: Proxy): Proxy {
    let bound = this.#proxies.get(proxy);
    if (bound === undefined) {
      bound = withOptions(proxy, { signal: this.signal });
      this.#proxies.set(proxy, bound);
    }
    return bound as Proxy;
  }
}
