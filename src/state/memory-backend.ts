import type { Tuning } from '../base/tuning.js';
import type { Piece } from '../checkpoint/rows.js';
import { applyPiece, type StateBackend } from './backend.js';
import { MemoryTable } from './memory-table.js';

export class MemoryBackend implements StateBackend {
  readonly #tables = new Map<string, MemoryTable>();
  readonly #tuning: Tuning;

  constructor(tuning: Tuning) {
    this.#tuning = tuning;
  }

  table(state: string): MemoryTable {
    if (!this.#tables.has(state)) this.#tables.set(state, new MemoryTable(this.#tuning.pieceBytes));
    return this.#tables.get(state)!;
  }

  async apply(piece: Piece): Promise<void> {
    applyPiece(this, piece);
  }

  drop(state: string): void {
    this.#tables.delete(state);
  }

  async clear(): Promise<void> {
    this.#tables.clear();
  }

  close(): Promise<void> {
    return this.clear();
  }
}
