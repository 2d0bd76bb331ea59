import type { Logger } from '../base/logger.js';
import type { Tuning } from '../base/tuning.js';
import type { Tally } from '../checkpoint/digest.js';
import type { StateInfo } from '../checkpoint/records.js';
import type { Piece } from '../checkpoint/rows.js';
import { MillpondError } from '../errors.js';
import { applyPiece, type StateBackend } from './backend.js';
import { MemoryTable } from './memory-table.js';
import { MemoryWatch } from './memory-watch.js';

/** A stored count is trusted with no more room than this. Beyond it, a table grows as its rows come. */
const EXPECTED_KEYS_MAX = 2 ** 23;

export class MemoryBackend implements StateBackend {
  failure: MillpondError | undefined;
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

  expect(states: Iterable<StateInfo>): void {
    for (const { name, keys } of states) this.table(name).rows.reserve(Math.min(keys, EXPECTED_KEYS_MAX));
  }

  async apply(piece: Piece): Promise<void> {
    applyPiece(this, piece);
    this.check();
  }

  tallyOf(state: string): Tally {
    return this.table(state).tally;
  }

  distrust(problem: string): MillpondError {
    this.failure ??= new MillpondError(
      'INTERNAL',
      `The state in memory has gone wrong: ${problem}. No snapshot was made of it. Start again, which recovers from the checkpoint; then check this machine's memory, and please report this.`,
    );
    return this.failure;
  }

  check(): void {
    if (this.failure) throw this.failure;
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
