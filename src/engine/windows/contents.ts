import { preview } from '../../base/text.js';
import { asBuffer } from '../../codec/bytes.js';
import { MillpondError } from '../../errors.js';
import type { Codec } from '../../state/format.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { BlockBuilder, readBlocks } from '../../wal/block.js';
import { stepFailure } from '../step-errors.js';

const HEAD = 'head';

/** What a window's contents were gathered for. They suit no other. */
export interface Shape {
  readonly operator: string;
  readonly length: number;
  readonly slide: number;
  /** The time of any slide, modulo the slide. */
  readonly phase: number;
}

interface Head extends Shape {
  readonly first: number;
  readonly end: number;
}

/**
 * A window's records, as a queue in its state. Each piece is some encoded records of one batch, stored once under its
 * number as `[time, bytes]`. The key `head` gives the numbers in use and the shape. An empty window has no key at all.
 */
export class Contents {
  /** The pieces are numbered from `first` to before `end`. */
  first = 0;
  end = 0;
  readonly #state: KeyedState;
  readonly #shape: Shape;
  readonly #codec: Codec<unknown> | undefined;

  constructor(state: KeyedState, shape: Shape, codec?: Codec<unknown>) {
    this.#codec = codec;
    this.#state = state;
    this.#shape = shape;
    const head = state.get(state.open(HEAD)) as Head | undefined;
    if (!head) return;
    checkShape(state.name, head, shape);
    this.first = head.first;
    this.end = head.end;
  }

  /** The time of the newest records. */
  get lastTime(): number | undefined {
    return this.first < this.end ? this.timeOf(this.end - 1) : undefined;
  }

  timeOf(piece: number): number {
    return this.#read(piece)[0];
  }

  /** New copies at every call. */
  recordsOf(piece: number): unknown[] {
    const block = { source: this.#state.name, count: 0, bytes: asBuffer(this.#read(piece)[1]) };
    const stored = [...readBlocks([block], Number.POSITIVE_INFINITY)][0]!;
    try {
      return this.#codec ? stored.map((record) => this.#codec!.decode(record)) : stored;
    } catch (error) {
      throw stepFailure(this.#state.name, 'in the decode() of its codec', error);
    }
  }

  /** The first piece that is later than `time`, or `end`. */
  firstAfter(time: number): number {
    let [low, high] = [this.first, this.end];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (this.timeOf(middle) > time) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  append(time: number, bytes: Uint8Array): void {
    this.#state.set(this.#state.open(this.end++), [time, bytes]);
    this.#writeHead();
  }

  /** Removes the oldest piece if it is not later than `time`, and tells whether it did. */
  dropOldest(time: number): boolean {
    if (this.first === this.end || this.timeOf(this.first) > time) return false;
    this.#state.remove(this.#state.open(this.first++));
    this.#writeHead();
    return true;
  }

  #read(piece: number): [time: number, bytes: Uint8Array] {
    return this.#state.get(this.#state.open(piece)) as [number, Uint8Array];
  }

  #writeHead(): void {
    const { first, end } = this;
    const draft = this.#state.open(HEAD);
    if (first === end) this.#state.remove(draft);
    else this.#state.set(draft, { ...this.#shape, first, end } satisfies Head);
  }
}

function checkShape(name: string, stored: Shape, now: Shape): void {
  const refuse = (change: string): never => {
    throw new MillpondError(
      'STATE_MISMATCH',
      `The window ${preview(name)} holds records that were gathered ${change}. Change that back, or start the window empty: give it another { name }, and drop the old one with --drop-state ${name} (the dropState option in code).`,
    );
  };
  if (stored.operator !== now.operator) refuse(`by ${stored.operator}, and is now a ${now.operator}`);
  for (const setting of ['length', 'slide'] as const) {
    if (stored[setting] === now[setting]) continue;
    refuse(`with a ${setting} of ${stored[setting]} ms, and its ${setting} is now ${now[setting]} ms`);
  }
  if (stored.phase !== now.phase)
    refuse("with another batchInterval, and its slides do not fall on the new one's ticks");
}

/** Copies to the empty `to` the pairs of a keyed window whose keys pass `keeps`, with a turn after each piece. */
export function* copyContents(from: KeyedState, to: KeyedState, keeps: (key: unknown) => boolean): Generator<void> {
  const head = from.peek(HEAD, true)?.[1] as Head | undefined;
  if (!head) return;
  const [source, target] = [new Contents(from, head), new Contents(to, head)];
  for (let piece = source.first; piece < source.end; piece++) {
    const kept = new BlockBuilder(to.name);
    kept.add(source.recordsOf(piece).filter((pair) => keeps((pair as unknown[])[0])));
    if (kept.bytes > 0) target.append(source.timeOf(piece), kept.build().bytes);
    from.discard();
    yield;
  }
}

/** Gives the pieces that are later than `time` that time, with a turn after each. */
export function* pullBack(state: KeyedState, time: number): Generator<void> {
  const head = state.peek(HEAD, true)?.[1] as Head | undefined;
  for (let piece = head ? new Contents(state, head).firstAfter(time) : 0; piece < (head?.end ?? 0); piece++) {
    const draft = state.open(piece);
    state.set(draft, [time, (state.get(draft) as unknown[])[1]]);
    yield;
  }
}
