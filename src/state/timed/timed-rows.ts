import { preview } from '../../base/text.js';
import { ByteWriter } from '../../codec/bytes.js';
import { writeKeyItem } from '../../codec/key.js';
import { Tag } from '../../codec/tags.js';
import { Unstorable } from '../../codec/unstorable.js';
import type { CallJournal } from '../call-journal.js';
import { FIXED, NEVER } from '../deadlines.js';
import type { Draft } from '../drafts.js';
import { DueKeys } from '../due-keys.js';
import type { Format } from '../format.js';
import type { KeyedState } from '../keyed-state.js';
import type { Path } from './layout.js';
import { Formatted } from './timed-format.js';

const float = new Float64Array(1);
const floatBits = new BigInt64Array(float.buffer);

/** The rows of one user's key at a time. Windows, joins and users' own states and timers all stand on these. */
export class TimedRows {
  readonly state: KeyedState;
  /** The user's key. */
  key: unknown;
  /** Set during a call that may have to be undone. */
  journal: CallJournal | undefined;
  readonly #bytes = new ByteWriter();
  #keyLength = 0;
  #due: DueKeys | undefined;

  constructor(state: KeyedState) {
    this.state = state;
  }

  /** Throws `Unstorable` for what is no key. */
  use(key: unknown): void {
    this.#bytes.length = 0;
    this.#bytes.byte(Tag.arrayKey);
    writeKeyItem(this.#bytes, key);
    this.#keyLength = this.#bytes.length;
    this.key = key;
  }

  /** Equal for the same row of equal keys. */
  idOf(...path: Path): string {
    return this.#encoded(path).buffer.toString('latin1', 0, this.#bytes.length);
  }

  open(...path: Path): Draft {
    const draft = this.state.openEncoded(this.#encoded(path), false)!;
    this.journal?.note(draft);
    return draft;
  }

  /** The row's draft, if it has a value. */
  find(...path: Path): Draft | undefined {
    const draft = this.state.openEncoded(this.#encoded(path), true);
    if (draft === undefined || !this.state.exists(draft)) return undefined;
    this.journal?.note(draft);
    return draft;
  }

  /** An object is saved if it is changed in place. */
  get(draft: Draft, format?: Format): unknown {
    const { state } = this;
    const held = state.get(draft);
    if (held instanceof Formatted) return held.value;
    if (!format || format.isPlain || !state.exists(draft)) return held;
    try {
      const value = format.revive(held);
      state.set(draft, new Formatted(format, value));
      return value;
    } catch (error) {
      throw format.explain(error, this.key, 'read');
    }
  }

  set(draft: Draft, value: unknown, format?: Format): void {
    this.state.set(draft, !format || format.isPlain ? value : new Formatted(format, value));
  }

  /** The row falls due once the watermark reaches `time + after`. */
  setDeadline(draft: Draft, time: number, after = FIXED): void {
    this.state.setTime(draft, time);
    this.state.setOwnTimeout(draft, after);
    this.#due?.note(draft);
  }

  /** The rows that are due at this watermark, with those whose deadline is set meanwhile, until the next call. */
  due(watermark: number): DueKeys {
    this.#due = new DueKeys(this.state, justAbove(watermark), NEVER);
    return this.#due;
  }

  /** Turns to the key of a due row, and returns the rest of its path. */
  useDue({ key }: DueKeys): Path {
    const [own, ...path] = key as unknown[];
    this.use(own);
    return path;
  }

  #encoded(path: Path): ByteWriter {
    const bytes = this.#bytes;
    bytes.length = this.#keyLength;
    try {
      for (let rank = 0; rank < path.length; rank++) writeKeyItem(bytes, path[rank]);
    } catch (error) {
      if (!(error instanceof Unstorable)) throw error;
      throw error.explain(
        `The key ${preview(path.at(-1))}, within the key ${preview(this.key)},`,
        'key',
        'INVALID_KEY',
      );
    }
    return bytes;
  }
}

/** The least number that is greater. */
function justAbove(value: number): number {
  if (!Number.isFinite(value)) return value;
  float[0] = value + 0;
  floatBits[0]! += value >= 0 ? 1n : -1n;
  return float[0];
}
