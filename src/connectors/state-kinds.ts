/** The kinds of state in which sources keep their place. They are stored, so they never change. */

/** A row for each file, under its path. */
export const FILES = 'files';
/** A row for each Kafka partition, under `topic/partition`. */
export const OFFSETS = 'offsets';
/** A row for each Kinesis shard, and one for the stream. */
export const SHARDS = 'shards';
/** The position of a `sourceStream`, under this same key. */
export const POSITION = 'position';
/** A row for each idempotency key that an `httpStream` remembers. */
export const RECEIPTS = 'receipts';
