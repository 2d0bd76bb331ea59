import { sortable } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { wrap } from '../wrapping.js';
import { listNumbered, type Numbered, WRITER_PREFIX } from './layout.js';
import type { RetryingStore } from './retrying-store.js';

export const WRITER_ID_BYTES = 16;

/**
 * A writer's hold on a store: the writer is whoever created the highest epoch.
 *
 * An epoch is deleted only while a higher one exists, so the highest never goes down, whatever lands late. Hence if
 * `check` passes, no later writer had claimed when it began, and every later writer will see what had landed by then.
 */
export class Fence {
  readonly epoch: number;
  /** Makes what this writer stores differ from what any other does. */
  readonly writerId: Uint8Array;
  readonly #store: RetryingStore;
  readonly #location: string;
  #claim: Numbered | undefined;
  #isLost = false;

  private constructor(store: RetryingStore, location: string, epoch: number, random: () => number) {
    this.#store = store;
    this.#location = location;
    this.epoch = epoch;
    this.writerId = Uint8Array.from({ length: WRITER_ID_BYTES }, () => Math.floor(random() * 256));
  }

  /** Takes the store over. Rejects with `FENCED` if another writer does so meanwhile. */
  static async raise(store: RetryingStore, location: string, random: () => number): Promise<Fence> {
    const epochs = await listNumbered(store, WRITER_PREFIX);
    const fence = new Fence(store, location, (epochs.pop()?.number ?? 0) + 1, random);
    // The highest stays: a crash before our claim must not give an older writer its hold back. Epoch 0 never exists,
    // and is named so that a process which may not delete is refused before it stops a job that may.
    await store.tidy([epochName(0), ...epochs.map(({ name }) => name)]);
    const name = epochName(fence.epoch);
    fence.#isLost = !(await store.claim(name, wrap(name, fence.writerId)));
    // After a long freeze the name may have been free only because later writers had cleaned it up.
    await fence.check();
    return fence;
  }

  /** Asks the store, and rejects with `FENCED` unless this is still its writer. */
  async check(): Promise<void> {
    this.throwIfLost();
    const highest = (await listNumbered(this.#store, WRITER_PREFIX)).at(-1);
    this.#claim ??= highest;
    // The tag tells our claim from that of a store which was made here after ours was wiped.
    if (highest?.number !== this.epoch || highest.tag !== this.#claim?.tag) this.#isLost = true;
    this.throwIfLost();
  }

  throwIfLost(): void {
    if (!this.#isLost) return;
    throw new MillpondError(
      'FENCED',
      `Another writer has taken over ${this.#location}, or its objects were removed, so this one has stopped. The new writer has everything that this one acknowledged. Start this one again only to take the location back.`,
    );
  }
}

function epochName(epoch: number): string {
  return WRITER_PREFIX + sortable(epoch);
}
