/**
 * The Fetch request, with a reply that stays bytes. The client's own reader makes several objects for each record at
 * once, lets aborted records through, and misreads tagged fields. Version 13 is the first to name a topic by its id.
 */
import type { Connection, Reader } from '@platformatic/kafka';
import type { AbortedTransaction } from './batches.js';
import { kafkaClient } from './client.js';

const FETCH = 1;
const VERSION = 13;
export const READ_COMMITTED = 1;
const NO_SESSION = [0, -1] as const;

export interface FetchTopic {
  readonly topicId: string;
  readonly partitions: {
    readonly partition: number;
    readonly currentLeaderEpoch: number;
    readonly fetchOffset: bigint;
    readonly partitionMaxBytes: number;
  }[];
}

export interface FetchReply {
  readonly errorCode: number;
  readonly partitions: readonly PartitionReply[];
}

export interface PartitionReply {
  readonly topicId: string;
  readonly partition: number;
  readonly errorCode: number;
  readonly aborted: readonly AbortedTransaction[];
  readonly records: Buffer;
}

export function sendFetch(
  connection: Connection,
  topics: readonly FetchTopic[],
  waitMs: number,
  bytesMax: number,
): Promise<FetchReply> {
  const { createAPI, fetchV13 } = kafkaClient();
  const request = topics.map(({ topicId, partitions }) => ({
    topicId,
    partitions: partitions.map((partition) => ({ ...partition, lastFetchedEpoch: -1, logStartOffset: -1n })),
  }));
  const write = () => fetchV13.createRequest(waitMs, 1, bytesMax, READ_COMMITTED, ...NO_SESSION, request, [], '');
  return createAPI<[], FetchReply>(FETCH, VERSION, write, (_id, _key, _version, reader) => readReply(reader)).async(
    connection,
  );
}

function readReply(reader: Reader): FetchReply {
  const list = <T>(readOne: () => T): T[] =>
    Array.from({ length: Math.max(0, reader.readUnsignedVarInt() - 1) }, () => {
      const item = readOne();
      for (let tags = reader.readUnsignedVarInt(); tags > 0; tags--) {
        reader.readUnsignedVarInt();
        reader.skip(reader.readUnsignedVarInt());
      }
      return item;
    });
  reader.readInt32(); // the throttle time
  const errorCode = reader.readInt16();
  reader.readInt32(); // the session
  const topics = list(() => {
    const topicId = reader.readUUID();
    return list((): PartitionReply => {
      const [partition, errorCode] = [reader.readInt32(), reader.readInt16()];
      reader.skip(3 * 8); // the log's high watermark, last stable offset and start
      const aborted = list(() => ({ producerId: reader.readInt64(), firstOffset: Number(reader.readInt64()) }));
      reader.readInt32(); // the preferred replica
      return { topicId, partition, errorCode, aborted, records: reader.readBytes() };
    });
  });
  return { errorCode, partitions: topics.flat() };
}
