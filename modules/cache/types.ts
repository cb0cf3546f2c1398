export interface SetOptions {
  /** Its lifetime, in place of the cache's `ttl`: milliseconds, or text such as `5m`. */
  ttl?: number | string;
}

/** The service of `svc:cache`. As in `required<CacheService<User>>('cache')`, `Value` is what the caller keeps there. */
export interface CacheService<Value = unknown> {
  get(key: string): Promise<Value | undefined>;
  set(key: string, value: Value, options?: SetOptions): Promise<void>;
  /** Whether there was such an entry. */
  delete(key: string): Promise<boolean>;
}
