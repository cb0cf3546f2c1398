/** The head of a request, as an ingress hands it to a module. */
export interface RouteRequest {
  method: string;
  /** Absolute, with a normalised path. */
  url: string;
  /** The `ctx.route` that it is for. */
  prefix: string;
  /** Lower-case names and their values, in turn. */
  headers: string[];
  /** The client's IP address. */
  address: string;
  /** It asks for a WebSocket, and the body is what the client sends after a 101. */
  upgrade?: boolean;
}

export interface RouteReply {
  status: number;
  statusText?: string;
  /** Lower-case names and their values, in turn. */
  headers: string[];
  body?: string | Uint8Array;
}

/** What `ctx.lookup(route.service)` reaches. */
export interface RouteService {
  /** The result is a whole reply, or a stream: a reply and then, unless that has a `body`, the chunks of one. */
  request(
    head: RouteRequest,
    body?: Uint8Array | AsyncIterable<Uint8Array>,
  ): RouteReply | AsyncIterable<RouteReply | Uint8Array> | Promise<RouteReply | AsyncIterable<RouteReply | Uint8Array>>;
}
