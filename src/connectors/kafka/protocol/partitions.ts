import { MillpondError } from '../../../errors.js';

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export type Position = TopicPartition & { readonly offset: number; readonly metadata?: string | null };

export interface Topic {
  /** A topic that is deleted and made again has another. */
  readonly id: string;
  readonly partitions: readonly number[];
}

/** One partition's or topic's failure leaves the others' results good. */
export type Outcome<T> = T | MillpondError;

export const keyOf = ({ topic, partition }: TopicPartition): string => `${topic}/${partition}`;
export const partitionText = ({ topic, partition }: TopicPartition): string => `${topic} partition ${partition}`;

export function orThrow<T>(outcome: Outcome<T>): T {
  if (outcome instanceof MillpondError) throw outcome;
  return outcome;
}

export function byTopic<P extends TopicPartition>(partitions: readonly P[]): [string, P[]][] {
  return grouped(partitions, ({ topic }) => topic);
}

export function grouped<T>(items: readonly T[], keyOfItem: (item: T) => string): [string, T[]][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOfItem(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups];
}
