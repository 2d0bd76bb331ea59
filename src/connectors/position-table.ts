import * as z from 'zod';
import type { KeyedState } from '../state/keyed-state.js';
import { eachPage } from '../state/table.js';

/** A key with its new row, or with none to forget it. */
export const changeSchema = z.tuple([z.string(), z.unknown()]);
type Change = z.infer<typeof changeSchema>;

/** The one row that says how a source began, under a key that no file or shard can have. */
interface OriginRow<Origin> {
  readonly key: string;
  readonly schema: z.ZodType<Origin>;
}

/**
 * A source's state, mirrored in memory. It has a row for each file, partition or shard, so that a commit holds only
 * those that moved.
 */
export class PositionTable<Row, Origin = never> {
  readonly #rows = new Map<string, Row>();
  readonly #changes = new Map<string, unknown>();
  readonly #state: KeyedState;
  readonly #schema: z.ZodType<Row>;
  readonly #originRow: OriginRow<Origin> | undefined;
  #origin: Origin | undefined;

  constructor(state: KeyedState, schema: z.ZodType<Row>, originRow?: OriginRow<Origin>) {
    this.#state = state;
    this.#schema = schema;
    this.#originRow = originRow;
  }

  get rows(): ReadonlyMap<string, Row> {
    return this.#rows;
  }

  get origin(): Origin | undefined {
    return this.#origin;
  }

  /** Rows that are not `isWanted` stay in the state, unread. */
  async load(isWanted: (key: string) => boolean = () => true): Promise<void> {
    for await (const page of eachPage(this.#state.entries())) {
      for (const [key, row] of page) {
        if (key === this.#originRow?.key) this.#origin = this.#originRow!.schema.parse(row);
        else if (isWanted(key as string)) this.#rows.set(key as string, this.#schema.parse(row));
      }
    }
  }

  set(key: string, row: Row | undefined): void {
    if (row === undefined) this.#rows.delete(key);
    else this.#rows.set(key, row);
    this.#write(key, row);
  }

  setOrigin(origin: Origin): void {
    this.#origin = origin;
    this.#write(this.#originRow!.key, origin);
  }

  /** The changes since the last call, for the batch's plan. */
  takeChanges(): Change[] {
    const changes = [...this.#changes];
    this.#changes.clear();
    return changes;
  }

  /** Makes the changes that an unfinished batch's plan holds. */
  replay(changes: readonly Change[]): void {
    for (const [key, row] of changes) {
      if (key === this.#originRow?.key) this.setOrigin(this.#originRow.schema.parse(row));
      else this.set(key, this.#schema.optional().parse(row));
    }
    this.#changes.clear();
  }

  #write(key: string, row: unknown): void {
    const draft = this.#state.open(key);
    if (row === undefined) this.#state.remove(draft);
    else this.#state.set(draft, row);
    this.#changes.set(key, row);
  }
}
