/** How many records each partition may still give in the current batch interval. */
export class RateLimit {
  readonly #perTick: number;
  readonly #batchInterval: number;
  readonly #accounts = new Map<string, { tick: number; records: number }>();

  constructor(recordsPerSecond: number, batchInterval: number) {
    this.#perTick = (recordsPerSecond * batchInterval) / 1000;
    this.#batchInterval = batchInterval;
  }

  /** Only a fraction of a record is carried over, so a pause earns no burst. */
  allowance(key: string, now: number): number {
    const tick = Math.floor(now / this.#batchInterval);
    const account = this.#accounts.get(key);
    if (account?.tick !== tick)
      this.#accounts.set(key, { tick, records: ((account?.records ?? 0) % 1) + this.#perTick });
    return Math.floor(this.#accounts.get(key)!.records);
  }

  spend(key: string, records: number): void {
    this.#accounts.get(key)!.records -= records;
  }

  msUntilMore(now: number): number {
    return this.#batchInterval - (now % this.#batchInterval);
  }
}
