import * as z from 'zod';
import type { KeyedState } from '../../state/keyed-state.js';
import { eachPage } from '../../state/table.js';

/** The key of the one row that is not a shard's. */
const STREAM = 'stream';

const streamSchema = z.object({
  name: z.string(),
  /** Tells the stream from a later one of its name. It is unknown until the server has been reached. */
  createdAt: z.number().optional(),
  /** The job's first start. */
  startedAt: z.number(),
  /** Records from before this time are passed over. */
  from: z.number(),
});

const shardSchema = z.object({
  /** The last sequence number read. */
  after: z.string().optional(),
  /** No unread record is older than this. It is how records that aged out are noticed. */
  time: z.number(),
  isFinished: z.boolean().optional(),
});

export type StreamPosition = z.infer<typeof streamSchema>;
export type ShardPosition = z.infer<typeof shardSchema>;
export type Change = [key: string, row: unknown];

/** The source's state: a row for each shard, so that a commit holds only those that moved. */
export class Positions {
  stream: StreamPosition | undefined;
  readonly shards = new Map<string, ShardPosition>();
  readonly #state: KeyedState;
  readonly #changes = new Map<string, unknown>();

  constructor(state: KeyedState) {
    this.#state = state;
  }

  async load(): Promise<void> {
    for await (const page of eachPage(this.#state.entries()))
      for (const [key, row] of page) this.#note(key as string, row);
  }

  setStream(position: StreamPosition): void {
    this.apply([STREAM, position]);
  }

  setShard(id: string, position: ShardPosition | undefined): void {
    this.apply([id, position]);
  }

  apply([key, row]: Change): void {
    const draft = this.#state.open(key);
    if (row === undefined) this.#state.remove(draft);
    else this.#state.set(draft, row);
    this.#note(key, row);
    this.#changes.set(key, row);
  }

  /** The changes since the last call, for the batch's plan. */
  takeChanges(): Change[] {
    const changes = [...this.#changes];
    this.#changes.clear();
    return changes;
  }

  #note(key: string, row: unknown): void {
    if (key === STREAM) this.stream = streamSchema.parse(row);
    else if (row === undefined) this.shards.delete(key);
    else this.shards.set(key, shardSchema.parse(row));
  }
}
