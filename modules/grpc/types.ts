export interface Address {
  host: string;
  port: number;
}

/** `currentCall().metadata.grpc`. It has a key of its own, so that a client cannot set metadata that modules trust. */
export interface GrpcMetadata {
  /** As in `/shop.Orders/Find`. */
  path: string;
  /** The client's address and port. */
  peer: string;
  /** The client's metadata. The value of a key that ends in `-bin` is a Buffer. */
  headers: Record<string, string | Buffer>;
}
