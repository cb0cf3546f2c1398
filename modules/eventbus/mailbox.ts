/** A bounded queue with one reader. When it is full, the oldest item makes room. */
export class Mailbox<Item> {
  readonly #limit: number;
  readonly #items: Item[] = [];
  #dropped = 0;
  #ending: { error: unknown } | undefined;
  #wake = (): void => {};

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Returns how many items it has dropped since the reader last took one. */
  push(item: Item): number {
    if (this.#items.push(item) > this.#limit) {
      this.#items.shift();
      this.#dropped++;
    }
    this.#wake();
    return this.#dropped;
  }

  /** The reader still gets the items that are in it. */
  end(error?: unknown): void {
    this.#ending ??= { error };
    this.#wake();
  }

  /** Each item, with the number that were dropped just before it. */
  async *read(): AsyncGenerator<[item: Item, dropped: number]> {
    while (this.#items.length > 0 || !this.#ending) {
      if (this.#items.length === 0) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
        continue;
      }
      const dropped = this.#dropped;
      this.#dropped = 0;
      yield [this.#items.shift() as Item, dropped];
    }
    if (this.#ending.error) throw this.#ending.error;
  }
}
