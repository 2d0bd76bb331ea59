import type { Clock } from '../../../base/clock.js';
import { MIB } from '../../../base/limits.js';
import { type FileStatus, looksSame } from '../folders/folder.js';
import { SETTLE_MS } from './options.js';

/** How often a job that runs once looks whether a file has been completed. */
const POLL_MS = 1000;
/** An unfinished gzip file of this size costs little to try at every batch. */
const CHEAP_BYTES = 4 * MIB;

interface Wait {
  readonly size: number;
  /** Since when that size has held. */
  readonly since: number;
  readonly leftMs: number;
  /** Its size when it was last unpacked in vain. */
  triedSize: number;
  isSeen: boolean;
}

/** The files that a writer may not have finished, by identity. None of this needs to outlast a restart. */
export class Waiting {
  readonly #clock: Clock;
  readonly #settleMs: number;
  readonly #waitsForLineEnd: boolean;
  readonly #waits = new Map<string, Wait>();
  #resting = new Map<string, FileStatus>();

  constructor(clock: Clock, settleMs: number) {
    this.#clock = clock;
    this.#waitsForLineEnd = settleMs === Number.POSITIVE_INFINITY;
    this.#settleMs = this.#waitsForLineEnd ? SETTLE_MS : settleMs;
  }

  /** Whether a last line without a line end is whole. */
  hasLineSettled(status: FileStatus): boolean {
    return !this.#waitsForLineEnd && this.hasSettled(status);
  }

  /** A file's date is real time, whatever the job's clock says. */
  hasSettled({ identity, size, modifiedMs, isOpen }: FileStatus): boolean {
    if (isOpen) return false;
    if (this.#settleMs === 0) return true;
    const now = this.#clock.now();
    const earlier = this.#waits.get(identity);
    const since = earlier?.size === size ? Math.min(earlier.since, now) : now;
    const leftMs = Math.ceil(this.#settleMs - Math.max(Date.now() - modifiedMs, now - since));
    this.#waits.set(identity, { size, since, leftMs, triedSize: earlier?.triedSize ?? 0, isSeen: true });
    return leftMs <= 0;
  }

  /** A large gzip file that is growing is unpacked only when it has doubled, so that the tries cost linear time. */
  isWorthUnpacking(status: FileStatus, from: number): boolean {
    const { identity, size } = status;
    const earlier = this.#waits.get(identity);
    const hasSettled = this.hasSettled(status);
    const tried = earlier?.triedSize ?? 0;
    const hasGrownEnough = size - from < CHEAP_BYTES || size - from >= 2 * (tried - from);
    if (!hasSettled && (size === tried || !(hasGrownEnough || earlier?.size === size))) return false;
    const wait = this.#waits.get(identity);
    if (wait) wait.triedSize = size;
    return true;
  }

  /** Whether the file ends in something that may yet be completed. */
  isAwaited({ identity }: FileStatus): boolean {
    const wait = this.#waits.get(identity);
    return wait?.isSeen === true && wait.leftMs > 0;
  }

  /** Reading has got further. */
  end({ identity }: FileStatus): void {
    this.#waits.delete(identity);
  }

  /** There is nothing to be had from the file until it changes. */
  rest(status: FileStatus): void {
    this.#resting.set(status.identity, status);
  }

  /** After a survey: leaves out the files that rest, and forgets those that are no longer met. */
  sift<File extends { readonly status: FileStatus }>(files: readonly File[]): File[] {
    for (const [identity, wait] of this.#waits) {
      if (!wait.isSeen) this.#waits.delete(identity);
      wait.isSeen = false;
    }
    const resting = files.filter(({ status }) => looksSame(this.#resting.get(status.identity), status));
    this.#resting = new Map(resting.map(({ status }) => [status.identity, status]));
    return files.filter(({ status }) => !this.#resting.has(status.identity));
  }

  /** How long until a file may have been completed, if any is awaited. */
  msUntilMore(): number | undefined {
    const waits = [...this.#waits.values()].filter(({ isSeen, leftMs }) => isSeen && leftMs > 0);
    return waits.length === 0 ? undefined : waits.reduce((least, { leftMs }) => Math.min(least, leftMs), POLL_MS);
  }
}
