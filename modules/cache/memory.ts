import type { Store } from './store.ts';

export async function openMemory(maxEntries: number, maxSize: number): Promise<Store> {
  const { LRUCache } = await import('lru-cache');
  const entries = new LRUCache<string, Buffer>({ max: maxEntries, maxSize });
  return {
    get: async (key) => entries.get(key),
    async set(key, bytes, ttl = 0) {
      const size = Buffer.byteLength(key) + bytes.length;
      // lru-cache would drop the entry without a word.
      if (size > maxSize) throw new RangeError(`the entry has ${size} bytes, and the cache's maxSize is ${maxSize}`);
      entries.set(key, bytes, { size, ttl });
    },
    async delete(key) {
      // To `delete`, an expired entry is still there.
      const live = entries.has(key);
      entries.delete(key);
      return live;
    },
    close: () => entries.clear(),
  };
}
