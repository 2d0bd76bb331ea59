import type { Entry, KeyedState } from '../state/keyed-state.js';
import { eachPage, eachPageSync } from '../state/table.js';
import { NEXT_PARTITION, type Operator, type Rejects, resultsOf } from './stateless/operators.js';

const PACKED_MIN = 256;

/** A batch's records as chunks, which can be read any number of times. */
export interface Records<T> {
  /** Set when it is known without reading. */
  readonly count?: number;
  /** True if they are in memory, and so the same at every reading. */
  readonly isHeld?: boolean;
  /** With `NEXT_PARTITION` between partitions. */
  chunks(): Iterable<readonly T[]>;
  /** The same, without holding up the event loop. */
  chunksAsync(): AsyncIterable<readonly T[]>;
}

/** A chunk of numbers may be held packed. */
type Held<T> = readonly T[] | Float64Array;

export function heldRecords<T>(held: readonly Held<T>[]): Records<T> {
  function* chunks(): Generator<readonly T[]> {
    for (const chunk of held) yield chunk instanceof Float64Array ? (unpacked(chunk) as T[]) : chunk;
  }
  return {
    count: held.reduce((sum, chunk) => sum + chunk.length, 0),
    isHeld: true,
    chunks,
    async *chunksAsync() {
      yield* chunks();
    },
  };
}

/** What waits for the end of a batch is copied by the garbage collector twice, unless it lies outside the heap. */
function packed<T>(records: readonly T[]): Held<T> {
  if (records.length < PACKED_MIN || typeof records[0] !== 'number') return records;
  const numbers = new Float64Array(records.length);
  for (let at = 0; at < records.length; at++) {
    const record = records[at];
    if (typeof record !== 'number') return records;
    numbers[at] = record;
  }
  return numbers;
}

function unpacked(numbers: Float64Array): number[] {
  const records = new Array<number>(numbers.length);
  for (let at = 0; at < numbers.length; at++) records[at] = numbers[at]!;
  return records;
}

/** A whole state in the order of its keys, read only if and when it is asked for. */
export function stateView(state: KeyedState): Records<Entry> {
  return {
    count: state.size,
    chunks: () => eachPageSync(state.entries({ inOrder: true })),
    chunksAsync: () => eachPage(state.entries({ inOrder: true })),
  };
}

/** `records` through `operator`, computed as it is read. */
export function transformed(
  records: Records<unknown>,
  operator: Operator,
  step: string,
  rejects?: Rejects,
): Records<unknown> {
  return {
    *chunks() {
      const transform = operator(step, rejects);
      for (const chunk of records.chunks()) yield* resultsOf(transform, chunk);
      yield* transform.finish?.() ?? [];
    },
    async *chunksAsync() {
      const transform = operator(step, rejects);
      for await (const chunk of records.chunksAsync()) yield* resultsOf(transform, chunk);
      yield* transform.finish?.() ?? [];
    },
  };
}

/** `left` and then `right`. They are one partition, unless either has several. */
export function concatenated<T>(left: Records<T>, right: Records<T>): Records<T> {
  function* chunks(): Generator<readonly T[]> {
    const held = [...right.chunks()];
    let isPartitioned = held.includes(NEXT_PARTITION);
    for (const chunk of left.chunks()) {
      isPartitioned ||= chunk === NEXT_PARTITION;
      yield chunk;
    }
    if (isPartitioned) yield NEXT_PARTITION;
    yield* held;
  }
  return {
    chunks,
    async *chunksAsync() {
      yield* chunks();
    },
  };
}

/** Holds what one parent sends to a step that needs the whole batch. */
export class Collector {
  readonly #chunks: Held<unknown>[] = [];
  #view: Records<unknown> | undefined;
  #room: number;

  /** Chunks are dropped once `keepMax` records are held. */
  constructor(keepMax = Number.POSITIVE_INFINITY) {
    this.#room = keepMax;
  }

  get records(): Records<unknown> {
    return this.#view ?? heldRecords(this.#chunks);
  }

  push(records: readonly unknown[]): void {
    if (this.#room > 0) this.#chunks.push(packed(records));
    this.#room -= records.length;
  }

  /** As `push`, where the very same chunk must come back. */
  hold(records: readonly unknown[]): void {
    this.#chunks.push(records);
  }

  takeView(view: Records<unknown>): void {
    this.#view = view;
  }
}
