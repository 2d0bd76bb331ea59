/** Version 0 of the protocol that consumers speak through their group, and its `roundrobin` strategy. */

import { hasCode } from '../../../errors.js';
import type { Brokers } from '../protocol/brokers.js';
import { kafkaClient } from '../protocol/client.js';
import type { GroupProtocol } from '../protocol/group-member.js';
import { byTopic, orThrow, type TopicPartition } from '../protocol/partitions.js';

const STRATEGY = 'roundrobin';
const VERSION = 0;
const NO_USER_DATA = -1;
/** Neither compact, nor followed by tagged fields. */
const PLAIN = [false, false] as const;

export interface Subscriber {
  readonly memberId: string;
  readonly topics: readonly string[];
}

export function consumerProtocol(brokers: Brokers, ownTopics: readonly string[]): GroupProtocol {
  return {
    type: 'consumer',
    name: STRATEGY,
    mismatchAdvice: `Give the receiver a groupId of its own, or have the other members offer ${STRATEGY}`,
    subscription: () => encodeSubscription(ownTopics),
    async shareOut(subscriptions) {
      const members = [...subscriptions].map(([memberId, bytes]) => ({ memberId, topics: decodeSubscription(bytes) }));
      const described = await brokers.describe([...new Set(members.flatMap(({ topics }) => topics))]);
      const partitions = [...described].flatMap(([topic, found]) => {
        // Another member's wrong topic is that member's to report.
        const isOthers = !ownTopics.includes(topic) && hasCode(found, 'NOT_FOUND', 'ACCESS_DENIED');
        return isOthers ? [] : orThrow(found).partitions.map((partition) => ({ topic, partition }));
      });
      return new Map([...assign(members, partitions)].map(([memberId, own]) => [memberId, encodeAssignment(own)]));
    },
  };
}

export function encodeSubscription(topics: readonly string[]): Buffer {
  return kafkaClient()
    .Writer.create()
    .appendInt16(VERSION)
    .appendArray([...topics], (to, topic) => to.appendString(topic, false), ...PLAIN)
    .appendInt32(NO_USER_DATA).buffer;
}

/** Later versions only add fields at the end. */
export function decodeSubscription(bytes: Buffer): string[] {
  return kafkaClient()
    .Reader.from(bytes)
    .skip(2)
    .readArray((from) => from.readString(false), ...PLAIN);
}

export function encodeAssignment(partitions: readonly TopicPartition[]): Buffer {
  return kafkaClient()
    .Writer.create()
    .appendInt16(VERSION)
    .appendArray(
      byTopic(partitions),
      (to, [topic, own]) =>
        to.appendString(topic, false).appendArray(own, (into, { partition }) => into.appendInt32(partition), ...PLAIN),
      ...PLAIN,
    )
    .appendInt32(NO_USER_DATA).buffer;
}

export function decodeAssignment(bytes: Buffer): TopicPartition[] {
  if (bytes.length === 0) return [];
  const reader = kafkaClient().Reader.from(bytes).skip(2);
  const readTopic = (): TopicPartition[] => {
    const topic = reader.readString(false);
    return reader.readArray(() => ({ topic, partition: reader.readInt32() }), ...PLAIN);
  };
  return reader.readArray(readTopic, ...PLAIN).flat();
}

/** By member. Each partition goes to the subscriber of its topic that has the fewest so far. */
export function assign(
  members: readonly Subscriber[],
  partitions: readonly TopicPartition[],
): Map<string, TopicPartition[]> {
  const shares = new Map(members.map(({ memberId }) => [memberId, [] as TopicPartition[]]));
  for (const partition of partitions) {
    const willing = members.filter(({ topics }) => topics.includes(partition.topic));
    const own = willing.map(({ memberId }) => shares.get(memberId)!);
    own.sort((a, b) => a.length - b.length)[0]?.push(partition);
  }
  return shares;
}
