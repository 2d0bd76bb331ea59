import type { Entry, KeyedState } from '../state/keyed-state.js';
import { eachPage, eachPageSync } from '../state/table.js';
import type { Operator } from './operators.js';

/** A batch's records as chunks, which can be read any number of times. */
export interface Records<T> {
  /** Set when it is known without reading. */
  readonly count?: number;
  chunks(): Iterable<readonly T[]>;
  /** The same, without holding up the event loop. */
  chunksAsync(): AsyncIterable<readonly T[]>;
}

export function heldRecords<T>(chunks: readonly (readonly T[])[]): Records<T> {
  return {
    count: chunks.reduce((sum, chunk) => sum + chunk.length, 0),
    chunks: () => chunks,
    async *chunksAsync() {
      yield* chunks;
    },
  };
}

/** A whole state, read only if and when it is asked for. */
export function stateView(state: KeyedState): Records<Entry> {
  return {
    count: state.size,
    chunks: () => eachPageSync(state.entries()),
    chunksAsync: () => eachPage(state.entries()),
  };
}

/** `records` through `operator`, computed as it is read. */
export function transformed(records: Records<unknown>, operator: Operator, step: string): Records<unknown> {
  return {
    *chunks() {
      const transform = operator(step);
      for (const chunk of records.chunks()) yield transform.push(chunk);
      yield* transform.finish?.() ?? [];
    },
    async *chunksAsync() {
      const transform = operator(step);
      for await (const chunk of records.chunksAsync()) yield transform.push(chunk);
      yield* transform.finish?.() ?? [];
    },
  };
}
