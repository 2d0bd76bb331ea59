import * as z from 'zod';
import type { KeyedState } from '../../../state/keyed-state.js';
import { eachPage } from '../../../state/table.js';
import { keyOf } from '../protocol/cluster.js';
import { Lane } from './lane.js';

/** The kind of state that holds a row for each partition, under `topic/partition`. */
export const OFFSETS = 'offsets';

/** `latest` is the end that was seen when `offset` was reached, to say what a deleted topic took with it. */
const rowSchema = z.object({ topicId: z.string(), offset: z.number(), latest: z.number() });

/** The offsets in the checkpoint. Those of a topic that the job no longer reads stay, in case it comes back. */
export class OffsetTable {
  readonly #state: KeyedState;
  readonly #topics: readonly string[];
  readonly #rows = new Map<string, z.infer<typeof rowSchema>>();

  constructor(state: KeyedState, topics: readonly string[]) {
    this.#state = state;
    this.#topics = topics;
  }

  async load(): Promise<Lane[]> {
    const lanes: Lane[] = [];
    for await (const page of eachPage(this.#state.entries())) {
      for (const [key, value] of page) {
        const [topic, partition] = (key as string).split('/') as [string, string];
        if (!this.#topics.includes(topic)) continue;
        const row = rowSchema.parse(value);
        this.#rows.set(key as string, row);
        lanes.push(new Lane({ topic, partition: Number(partition) }, row.topicId, row.offset, row.latest));
      }
    }
    return lanes;
  }

  /** Makes `lanes` all that there is of the job's topics. True if that changed anything. */
  save(lanes: readonly Lane[]): boolean {
    const gone = new Set(this.#rows.keys());
    let hasChanged = false;
    for (const lane of lanes) {
      gone.delete(keyOf(lane));
      hasChanged = this.put(lane) || hasChanged;
    }
    for (const key of gone) {
      this.#rows.delete(key);
      this.#state.remove(this.#state.open(key));
    }
    return hasChanged || gone.size > 0;
  }

  put(lane: Lane): boolean {
    const { topic, topicId, offset, latest } = lane;
    const before = this.#rows.get(keyOf(lane));
    if (before?.topicId === topicId && before.offset === offset) return false;
    if (this.#topics.includes(topic)) this.#rows.set(keyOf(lane), { topicId, offset, latest });
    this.#state.set(this.#state.open(keyOf(lane)), { topicId, offset, latest });
    return true;
  }
}
