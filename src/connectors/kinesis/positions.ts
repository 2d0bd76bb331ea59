import * as z from 'zod';
import type { KeyedState } from '../../state/keyed-state.js';
import { PositionTable } from '../position-table.js';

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

export type ShardPosition = z.infer<typeof shardSchema>;

/** A row for each shard. Its origin is the stream's. */
export type Positions = PositionTable<ShardPosition, z.infer<typeof streamSchema>>;

export function positionsIn(state: KeyedState): Positions {
  return new PositionTable(state, shardSchema, { key: STREAM, schema: streamSchema });
}
