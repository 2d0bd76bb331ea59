import { ByteWriter } from '../../codec/bytes.js';
import { writeKey } from '../../codec/key.js';
import { partitionOf } from '../../connectors/kafka/save/partitioner.js';

/** Kafka's murmur2, of the key's stored bytes. */
export const HASH = 'murmur2';

const scratch = new ByteWriter();

/** Which of a stage's tasks a key belongs to. It throws `Unstorable` for what is no key. */
export function ownerOf(key: unknown, tasks: number): number {
  scratch.length = 0;
  writeKey(scratch, key);
  return partitionOf(scratch.view(), tasks);
}
