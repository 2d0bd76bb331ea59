import { ByteWriter } from './bytes.js';
import { writeKey } from './key.js';

const scratch = new ByteWriter();

/** Numbers keys 0, 1, 2... in order of first sight, comparing them by value. For grouping within one batch. */
export class KeyMap<K> {
  readonly keys: K[] = [];
  readonly #primitives = new Map<unknown, number>();
  readonly #composites = new Map<unknown, number>();

  static of<K>(keys: Iterable<K>): KeyMap<K> {
    const map = new KeyMap<K>();
    for (const key of keys) map.add(key);
    return map;
  }

  /** The key's number, or -1. */
  find(key: K): number {
    return (isComposite(key) ? this.#composites.get(textOf(key)) : this.#primitives.get(key)) ?? -1;
  }

  /** The key's number. It is `keys.length - 1` if the key is new. */
  add(key: K): number {
    const map = isComposite(key) ? this.#composites : this.#primitives;
    const identity = isComposite(key) ? textOf(key) : key;
    let rank = map.get(identity);
    if (rank === undefined) {
      rank = this.keys.push(key) - 1;
      map.set(identity, rank);
    }
    return rank;
  }

  /** Takes back the key that was added last. */
  pop(): void {
    const key = this.keys.pop();
    if (isComposite(key)) this.#composites.delete(textOf(key));
    else this.#primitives.delete(key);
  }
}

function isComposite(key: unknown): boolean {
  return (typeof key === 'object' && key !== null) || typeof key === 'function';
}

function textOf(key: unknown): string {
  scratch.length = 0;
  writeKey(scratch, key);
  return scratch.buffer.toString('latin1', 0, scratch.length);
}
