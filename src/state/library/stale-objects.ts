import { KIB } from '../../base/limits.js';
import type { Logger } from '../../base/logger.js';
import { preview } from '../../base/text.js';
import { ByteWriter } from '../../codec/bytes.js';
import type { KeyedState } from '../keyed-state.js';

/** How many objects are taken from one commit, how many are watched, and how many are looked at in one commit. */
const SAMPLE = { taken: 2, watched: 32, looked: 4 };
const WATCHED_BYTES_MAX = 4 * KIB;
/** With large values, this many commits go by before the next is tried. */
const COMMITS_AFTER_LARGE = 256;

interface Handed {
  readonly state: KeyedState;
  readonly key: unknown;
  readonly value: object;
}

interface Watched extends Handed {
  /** As it was when its tracking ended. */
  readonly bytes: Buffer;
  /** It had changed at the last look. The `set` that saves it may be still to come. */
  isSuspect: boolean;
}

/** Watches a sample of the objects that a map shares with the program, for a change that comes too late to be saved. */
export class StaleObjects {
  readonly #logger: Logger;
  readonly #out = new ByteWriter();
  /** Outside a transaction, and in the open one. */
  #handed: [outside: Handed[], inside: Handed[]] = [[], []];
  /** The one that has waited longest for a look comes first. */
  #watched: Watched[] = [];
  #pause = 0;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** The state's draft holds this value, and so does the program. */
  shared(state: KeyedState, key: unknown, value: unknown): void {
    const handed = this.#handed[state.isInTransaction ? 1 : 0];
    if (typeof value !== 'object' || value === null || this.#pause > 0 || handed.length >= SAMPLE.taken) return;
    if (!handed.some((each) => each.value === value)) handed.push({ state, key, value });
  }

  /** Whatever has become of the object, or of the one that the key had, is meant. */
  written(state: KeyedState, key: unknown, value?: unknown): void {
    const isOther = (each: Handed): boolean => each.value !== value && (each.state !== state || each.key !== key);
    if (!this.#watched.every(isOther)) this.#watched = this.#watched.filter(isOther);
    this.shared(state, key, value);
  }

  /** The tracking ends of the transaction's objects, or of `all`. */
  committed(all: boolean): void {
    const ended = this.#handed.slice(all ? 0 : 1).flatMap((handed) => handed.splice(0));
    this.#pause = Math.max(0, this.#pause - 1);
    const watched = this.#watched;
    const suspects = watched.filter(({ isSuspect }) => isSuspect);
    for (const each of new Set([...suspects, ...watched.slice(0, SAMPLE.looked)])) {
      const hasChanged = this.#hasChanged(each);
      if (hasChanged && each.isSuspect) {
        this.#warn(each);
        return;
      }
      each.isSuspect = hasChanged;
    }
    watched.push(...watched.splice(0, SAMPLE.looked));
    for (const each of ended) {
      const bytes = this.#encode(each);
      if (bytes && bytes.length > WATCHED_BYTES_MAX) this.#pause = COMMITS_AFTER_LARGE;
      else if (bytes) watched.push({ ...each, bytes: Buffer.from(bytes), isSuspect: false });
    }
    watched.splice(0, watched.length - SAMPLE.watched);
  }

  /** As `committed`, where the changes are dropped on purpose. */
  forget(all: boolean): void {
    for (const handed of this.#handed.slice(all ? 0 : 1)) handed.length = 0;
  }

  closed(): void {
    const changed = this.#watched.find((each) => this.#hasChanged(each));
    if (changed) this.#warn(changed);
  }

  #hasChanged(watched: Watched): boolean {
    return !this.#encode(watched)?.equals(watched.bytes);
  }

  #encode({ state, value }: Handed): Buffer | undefined {
    this.#out.length = 0;
    try {
      state.format.write(this.#out, value);
      return this.#out.view();
    } catch {
      return undefined;
    }
  }

  #warn({ state, key }: Handed): void {
    this.#pause = Number.POSITIVE_INFINITY;
    this.#watched = [];
    this.forget(true);
    this.#logger.warn(
      { state: state.name },
      `The object of key ${preview(key)} in state ${preview(state.name)} was changed after a commit had ended its tracking, so that change is not saved. This happens when code awaits between get() and its change, while another caller commits. Await first, and then read and change it inside store.transaction().`,
    );
  }
}
