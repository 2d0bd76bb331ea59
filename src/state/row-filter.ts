import type { RowSink } from '../checkpoint/replay.js';
import { isDrop, type Piece, RowReader, RowWriter } from '../checkpoint/rows.js';
import { equalBytes } from '../codec/bytes.js';
import { rowPrefixOf } from './timed/row-prefixes.js';

/** The rows of these states, or only those of this encoded key in them. */
export interface RowFilter {
  readonly states: readonly string[];
  readonly key?: Buffer;
}

export function filtered(sink: RowSink, { states, key }: RowFilter): RowSink {
  return {
    wants: (state) => states.includes(state),
    tallyOf: (state) => (!key && states.includes(state) ? sink.tallyOf?.(state) : undefined),
    clear: () => sink.clear(),
    async apply(piece) {
      if (!states.includes(piece.state)) return;
      const kept = key && !isDrop(piece) ? rowsOfKey(piece, key) : piece;
      if (kept) await sink.apply(kept);
    },
  };
}

function rowsOfKey({ state, rows }: Piece, key: Buffer): Piece | undefined {
  const out = new RowWriter();
  const prefix = rowPrefixOf(key);
  for (const row = new RowReader(rows); row.next(); ) {
    const startsWith = (bytes: Buffer): boolean =>
      row.keyLength >= bytes.length && equalBytes(rows, row.keyStart, bytes, 0, bytes.length);
    if ((row.keyLength === key.length && startsWith(key)) || startsWith(prefix)) {
      out.add(rows.subarray(row.keyStart, row.keyStart + row.keyLength), row);
    }
  }
  return out.bytes > 0 ? { state, rows: out.take() } : undefined;
}
