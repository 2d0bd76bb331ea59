import * as z from 'zod';
import { keyOf } from '../connectors/kafka/protocol/partitions.js';
import type { Broker, Partition } from './broker.js';
import { type ClusterRecord, prefixOf, type TaskPlace } from './layout/record.js';

/** One task of the cluster, as its member last reported it. */
export interface TaskStatus {
  readonly id: string;
  /** What it reads: a partition of an input topic, or of a hop's. */
  readonly topic: string;
  readonly partition: number;
  /** The name of the member that runs it. It is absent while none does, but not after a crash. */
  readonly member?: string | undefined;
  /** Where that member serves HTTP. */
  readonly url?: string | undefined;
  /** Offsets that it has yet to process. Behind a hop, each is a parcel of many records. */
  readonly lag?: number | undefined;
  /** All input that came before this time has been through it, in epoch milliseconds. */
  readonly completeUntil?: number | undefined;
  readonly reportedAt?: number | undefined;
}

const reportSchema = z.object({
  member: z.string().optional(),
  url: z.string().optional(),
  lag: z.number().optional(),
  completeUntil: z.number().optional(),
  reportedAt: z.number(),
});
export type Report = z.infer<typeof reportSchema>;

/**
 * Where tasks tell each other how far they are. State does not rest on it: a report that is old or lost only holds
 * timeouts back, and a fenced member's is as true as any.
 */
export class Board {
  readonly #broker: Broker;
  readonly #name: string;
  readonly #reports = new Map<string, Report>();

  constructor(broker: Broker, cluster: ClusterRecord) {
    this.#broker = broker;
    this.#name = prefixOf(cluster);
  }

  async post(
    own: readonly { readonly task: Partition; readonly offset: number; readonly report: Report }[],
  ): Promise<void> {
    for (const { task, report } of own) this.#note(task, report);
    const notes = own.map(({ task: { topic, partition }, offset }) => {
      return { topic, partition, offset, text: JSON.stringify(this.#reports.get(keyOf({ topic, partition }))) };
    });
    if (notes.length > 0) await this.#broker.post(this.#name, notes);
  }

  async read(tasks: readonly Partition[]): Promise<void> {
    for (const note of await this.#broker.notes(this.#name, tasks)) {
      try {
        this.#note(note, reportSchema.parse(JSON.parse(note.text)));
      } catch {
        // Someone has reset the group's offsets. The task's next report replaces this one.
      }
    }
  }

  /** All that these tasks were given before this time has been through them. */
  completeUntil(tasks: readonly Partition[]): number {
    return Math.min(...tasks.map((task) => this.#reports.get(keyOf(task))?.completeUntil ?? -Number.MAX_VALUE));
  }

  statusOf({ id, topic, partition }: TaskPlace): TaskStatus {
    return { id, topic, partition, ...this.#reports.get(keyOf({ topic, partition })) };
  }

  #note(task: Partition, report: Report): void {
    const times = [this.#reports.get(keyOf(task))?.completeUntil, report.completeUntil].filter(
      (time) => time !== undefined,
    );
    this.#reports.set(keyOf(task), { ...report, completeUntil: times.length > 0 ? Math.max(...times) : undefined });
  }
}
