import { readAhead } from '../../base/async.js';
import { MIB } from '../../base/limits.js';
import { sortable } from '../../base/text.js';
import { hasCode } from '../../errors.js';
import { deletedError, existsError } from '../errors.js';
import type { LogEntry, StorageLog } from '../storage.js';
import type { Fence } from './fence.js';
import { listNumbered, logPrefix } from './layout.js';
import type { RetryingStore } from './retrying-store.js';
import { decodeSlot, encodeSlot, FILLER_BYTES, type Slot } from './slot.js';

/** Just under the 50 sockets that an AWS client has by default. */
const READ_AHEAD_COUNT = 48;
const READ_AHEAD_BYTES = 32 * MIB;

/**
 * A log as one object for each index.
 *
 * A writer writes to an index only after a fence check that began when the index before it existed. So a fenced
 * writer can reach at most one index past what its successor lists. The successor puts a filler there, and from then
 * on a stale write either fails, or re-creates an index that was trimmed or that a filler stands for.
 */
export class ObjectLog implements StorageLog {
  next = 1;
  readonly #store: RetryingStore;
  readonly #prefix: string;
  /** A reader has none. */
  readonly #fence: Fence | undefined;
  /** The stored size at each index that counts, ascending. */
  #sizes = new Map<number, number>();
  #trimmedBefore = 1;
  /** Asked with each append: it may look whether the store is still whole. */
  beforeAcknowledging: () => Promise<void> | undefined = () => undefined;
  #appendFailure: { readonly error: unknown } | undefined;

  constructor(store: RetryingStore, name: string, fence: Fence | undefined) {
    this.#store = store;
    this.#prefix = logPrefix(name);
    this.#fence = fence;
  }

  async open(): Promise<void> {
    for (;;) {
      const listed = await listNumbered(this.#store, this.#prefix);
      this.#sizes = new Map(listed.map(({ number, size }) => [number, size]));
      this.next = (listed.at(-1)?.number ?? 0) + 1;
      const fillsFrom = await this.#forgetFilled();
      if (!this.#fence) return;
      // If we froze before the list, it shows our successor's log, and a filler would take its next index.
      await this.#fence.check();
      // An earlier writer's last write may get there first. It is then part of the log.
      if (!(await this.#write({ fillsFrom }))) continue;
      this.#forget(fillsFrom, this.next - 1);
      // Only now that our filler stands for them: a crash before it would have left a gap.
      await this.#store.tidy(listed.filter(({ number }) => !this.#sizes.has(number)).map(({ name }) => name));
      return;
    }
  }

  async append(bytes: Uint8Array): Promise<void> {
    // The failed write may yet land, so its index cannot be given to other bytes.
    if (this.#appendFailure) throw this.#appendFailure.error;
    try {
      if (!(await this.#write({ entry: bytes }))) throw existsError(this.describe(this.next));
      await this.beforeAcknowledging();
    } catch (error) {
      this.#appendFailure = { error };
      throw error;
    }
  }

  async *read(from: number): AsyncGenerator<LogEntry> {
    for (const group of groupsBySize([...this.#sizes].filter(([index]) => index >= from))) {
      const loads = readAhead(group, READ_AHEAD_COUNT, async (index) => ({ index, slot: await this.#load(index) }));
      for await (const { index, slot } of loads) {
        // A writer must not report its successor's clean-up as a gap.
        if (!slot) await this.#fence?.check();
        else if ('entry' in slot) yield { index, bytes: slot.entry };
        else for (let at = Math.max(from, slot.fillsFrom); at <= index; at++) yield { index: at, bytes: undefined };
      }
    }
  }

  async trim(before: number): Promise<void> {
    // The last object always stays: after a crash, its name is all that tells `next`.
    const end = Math.min(before, this.next - 1);
    if (end <= this.#trimmedBefore) return;
    // Listed rather than remembered, to find what a late write has re-created.
    const spent = await listNumbered(this.#store, this.#prefix, end);
    await this.#fence!.check();
    this.#forget(1, end);
    // Should this land after a takeover it does no harm, since an index is never used twice.
    await this.#store.delete(spent.map(({ name }) => name));
    this.#trimmedBefore = Math.max(this.#trimmedBefore, end);
  }

  /** Rejects if an entry that has not been trimmed is gone. */
  async checkPresent(): Promise<void> {
    const { next } = this;
    const listed = new Set((await listNumbered(this.#store, this.#prefix)).map(({ number }) => number));
    const lost = [...this.#sizes.keys()].find((index) => index < next && !listed.has(index));
    if (lost === undefined) return;
    // A successor's clean-up is no loss.
    await this.#fence!.check();
    throw deletedError(this.describe(lost));
  }

  describe(index: number): string {
    return this.#store.describe(this.#nameOf(index));
  }

  /** Writes the index `next`. False if something else is there. */
  async #write(slot: Slot): Promise<boolean> {
    const fence = this.#fence!;
    fence.throwIfLost();
    const name = this.#nameOf(this.next);
    const bytes = encodeSlot(name, fence.writerId, slot);
    const isOurs = await this.#store.claim(name, bytes);
    // After a long freeze the index may have been free only because a successor had used and deleted it.
    await fence.check();
    if (isOurs) this.#sizes.set(this.next++, bytes.length);
    return isOurs;
  }

  /**
   * A filler stands for the whole run of fillers before it, so that restarts do not pile up objects. This forgets what
   * is still, or again, stored inside a run, and gives the index where the run that ends the log starts.
   */
  async #forgetFilled(): Promise<number> {
    const candidates = [...this.#sizes].filter(([, size]) => size === FILLER_BYTES).map(([index]) => index);
    const runs = readAhead(candidates, READ_AHEAD_COUNT, async (end) => {
      const slot = await this.#load(end).catch((error) => {
        // `read` reports it in its place, after the good entries before it.
        if (!hasCode(error, 'DAMAGED')) throw error;
      });
      return { end, start: slot && 'fillsFrom' in slot ? slot.fillsFrom : end + 1 };
    });
    const filled: { start: number; end: number }[] = [];
    for await (const run of runs) filled.push(run);
    for (const { start, end } of filled) this.#forget(start, end);
    return filled.find(({ end }) => end === this.next - 1)?.start ?? this.next;
  }

  #forget(start: number, end: number): void {
    for (const index of this.#sizes.keys()) {
      if (index >= end) break;
      if (index >= start) this.#sizes.delete(index);
    }
  }

  /** `undefined` if it was deleted after the log was opened. */
  async #load(index: number): Promise<Slot | undefined> {
    const name = this.#nameOf(index);
    const size = this.#sizes.get(index);
    const bytes = await this.#store.get(name);
    if (!bytes) return undefined;
    const slot = decodeSlot(name, bytes, this.describe(index));
    // Sound but of another size: deleted, then re-created by a stale entry in place of a filler, or the reverse.
    return bytes.length === size ? slot : undefined;
  }

  #nameOf(index: number): string {
    return this.#prefix + sortable(index);
  }
}

/** Splits indexes into groups that are each small enough to hold in memory at once, or have one member. */
function* groupsBySize(sizes: Iterable<[number, number]>): Generator<number[]> {
  let group: number[] = [];
  let groupBytes = 0;
  for (const [index, size] of sizes) {
    if (groupBytes + size > READ_AHEAD_BYTES) {
      yield group;
      group = [];
      groupBytes = 0;
    }
    group.push(index);
    groupBytes += size;
  }
  yield group;
}
