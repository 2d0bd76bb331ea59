import type { Logger } from '../base/logger.js';
import type { Tuning } from '../base/tuning.js';
import type { Piece } from '../checkpoint/rows.js';
import { applyPiece, type StateBackend } from './backend.js';
import { MemoryTable } from './memory-table.js';
import { MemoryWatch } from './memory-watch.js';

export class MemoryBackend implements StateBackend {
  readonly #tables = new Map<string, MemoryTable>();
  readonly #tuning: Tuning;

  readonly #watch: MemoryWatch;

  constructor(tuning: Tuning, logger: Logger) {
    this.#watch = new MemoryWatch(logger);
    this.#tuning = tuning;
  }

  table(state: string): MemoryTable {
    if (!this.#tables.has(state)) this.#tables.set(state, new MemoryTable(this.#tuning.pieceBytes));
    return this.#tables.get(state)!;
  }

  async apply(piece: Piece): Promise<void> {
    applyPiece(this, piece);
    this.check();
  }

  check(): void {
    let bytes = 0;
    for (const { rows } of this.#tables.values()) bytes += rows.memoryBytes;
    this.#watch.see(bytes);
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
