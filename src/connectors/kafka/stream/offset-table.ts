import * as z from 'zod';
import type { KeyedState } from '../../../state/keyed-state.js';
import { PositionTable } from '../../position-table.js';
import { keyOf, type TopicPartition } from '../protocol/partitions.js';
import { Lane } from './lane.js';

/** `latest` is the end that was seen when `offset` was reached, to say what a deleted topic took with it. */
const rowSchema = z.object({ topicId: z.string(), offset: z.number(), latest: z.number() });

/** The offsets in the checkpoint. Those of a topic that the job no longer reads stay, in case it comes back. */
export class OffsetTable {
  readonly #table: PositionTable<z.infer<typeof rowSchema>>;
  readonly #topics: readonly string[];

  constructor(state: KeyedState, topics: readonly string[]) {
    this.#table = new PositionTable(state, rowSchema);
    this.#topics = topics;
  }

  async load(): Promise<Lane[]> {
    await this.#table.load((key) => this.#isOwn(key));
    return this.#ownKeys().map((key) => {
      const { topicId, offset, latest } = this.#table.rows.get(key)!;
      return new Lane(partitionAt(key), topicId, offset, latest);
    });
  }

  /** Makes `lanes` all that there is of the job's topics. True if that changed anything. */
  save(lanes: readonly Lane[]): boolean {
    this.#table.takeChanges();
    const kept = new Set(lanes.map(keyOf));
    for (const key of this.#ownKeys()) if (!kept.has(key)) this.#table.set(key, undefined);
    for (const lane of lanes) this.put(lane);
    return this.#table.takeChanges().length > 0;
  }

  put(lane: Lane): void {
    const { topicId, offset, latest } = lane;
    const before = this.#table.rows.get(keyOf(lane));
    if (before?.topicId !== topicId || before.offset !== offset)
      this.#table.set(keyOf(lane), { topicId, offset, latest });
  }

  #ownKeys(): string[] {
    return [...this.#table.rows.keys()].filter((key) => this.#isOwn(key));
  }

  #isOwn(key: string): boolean {
    return this.#topics.includes(partitionAt(key).topic);
  }
}

function partitionAt(key: string): TopicPartition {
  const [topic, partition] = key.split('/') as [string, string];
  return { topic, partition: Number(partition) };
}
