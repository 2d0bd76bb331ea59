/** What a store keeps besides rows. Each is a value in our codec, checked when it is read. */
import * as z from 'zod';
import { ByteReader, ByteWriter, Malformed } from '../codec/bytes.js';
import { decodeValue } from '../codec/decode.js';
import { encodeValue } from '../codec/encode.js';
import type { RecordFormat } from '../wal/write-ahead-log.js';
import { decodePieces, encodePieces, type Piece } from './rows.js';

const count = z.number().int().nonnegative();
/** An encoded value that belongs to a layer above. */
const opaque = z.custom<Buffer>(Buffer.isBuffer);

/** How far a step has come in time, for those who look on. The step itself goes by its rows. */
const progressSchema = z.object({
  watermark: z.number().optional(),
  /** The lane or the step that keeps it from going further. */
  heldBy: z.string().optional(),
  /** Windows, timers or records that wait for it. */
  open: count.optional(),
  /** Since the state was new. */
  late: count.optional(),
});
export type StepProgress = z.infer<typeof progressSchema>;

const stateInfoSchema = z.object({
  name: z.string(),
  /** `keyed` for a user's state. A source that keeps a table of its own names its kind. */
  kind: z.string(),
  keys: count,
  /** Of the keys and values, encoded. */
  bytes: count,
  /** The sum of the rows' digests. An older release neither writes nor keeps it. */
  digest: count.optional(),
  schemaVersion: count,
  /** The largest event time seen, in a state whose timeouts go by it. */
  eventTime: z.number().optional(),
  progress: progressSchema.optional(),
});
export type StateInfo = z.infer<typeof stateInfoSchema>;

const savepointInfoSchema = z.object({ name: z.string(), version: count, createdAt: z.number(), object: z.string() });
export type SavepointInfo = z.infer<typeof savepointInfoSchema>;

/** Ranges of the received records, numbered in the order that they were processed. */
const recordRanges = z.array(z.tuple([count, count]));

/** All that is known of a store at one record of its log, except its rows. */
const catalogSchema = z.object({
  sequence: count,
  version: count,
  /** The first version in this log. A copy starts with that of its original. */
  firstVersion: count,
  committedAt: z.number().optional(),
  /** The random ids of the writers that last opened and last committed. */
  openedBy: z.string(),
  committedBy: z.string(),
  savepoints: z.map(z.string(), savepointInfoSchema),
  states: z.map(z.string(), stateInfoSchema),
  positions: z.map(z.string(), opaque),
  /** The first entry of the received log that no committed batch has used. */
  received: count,
  /** How many received records have been processed, and those whose effect a restore has undone. */
  processed: count,
  undone: recordRanges,
  job: opaque.optional(),
  /** A batch that was planned and has not committed. */
  plan: opaque.optional(),
});
export type Catalog = z.infer<typeof catalogSchema>;

const commitSchema = z.object({
  type: z.literal('commit'),
  sequence: count,
  version: count,
  committedAt: z.number(),
  dropped: z.array(z.string()).optional(),
  states: z.array(stateInfoSchema),
  positions: z.map(z.string(), opaque),
  /** Whether the positions that it does not name are forgotten. */
  replacesPositions: z.boolean().optional(),
  received: count.optional(),
  processed: count.optional(),
  undone: recordRanges.optional(),
  job: opaque.optional(),
  endsPlan: z.boolean().optional(),
  /** Objects with the rows that came before those in the record itself. */
  objects: z.array(z.string()),
});
export type Commit = z.infer<typeof commitSchema>;

const headerSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('open'), sequence: count, received: count, writerId: z.string() }),
  // Without `info`, it deletes the savepoint.
  z.object({ type: z.literal('savepoint'), sequence: count, name: z.string(), info: savepointInfoSchema.optional() }),
  z.object({ type: z.literal('plan'), sequence: count, plan: opaque }),
  commitSchema,
]);
export type RecordHeader = z.infer<typeof headerSchema>;

/** One record of the commit log. */
export interface LogRecord {
  readonly header: RecordHeader;
  readonly pieces: readonly Piece[];
}

export const labelSchema = z.object({ id: z.string() });

/** How far the logs had come when a writer opened or closed. A log that ends earlier has lost entries. */
export const markSchema = labelSchema.extend({
  commits: count,
  received: count,
  /** The last record, and the last entry with blocks that waited, or 0. A filler could take either one's index. */
  sequence: count,
  lastWaiting: count,
  /** A count of lost records does not bound it, since a copy's first commit has any version. */
  version: count,
  /** The writer closed because its job had failed. */
  failed: z.boolean().optional(),
});
export type LogEnds = Omit<z.infer<typeof markSchema>, 'id' | 'failed'>;

export const manifestSchema = z.object({
  /** The store as it was when the snapshot began. */
  catalog: catalogSchema,
  /** The log entry that holds the catalog's last record. Replay starts there. */
  logIndex: count,
  /** Commits went on while the rows were read, so they are exact only once the log is replayed to this version. */
  exactAt: count,
  parts: z.array(z.string()),
  /** For each part, the states that it has rows of. */
  holds: z.array(z.array(z.string())),
});
export type Manifest = z.infer<typeof manifestSchema>;

/** A savepoint has rows of its own, which are exactly those of its catalog once applied in order. */
export const savepointSchema = z.object({
  name: z.string(),
  createdAt: z.number(),
  catalog: catalogSchema,
  parts: z.array(z.string()),
});

/** Decodes and checks stored metadata, or throws `Malformed`. */
export function decodeChecked<T>(schema: z.ZodType<T>, bytes: Buffer): T {
  const result = schema.safeParse(decodeValue(bytes));
  if (result.success) return result.data;
  throw new Malformed(`its field "${result.error.issues[0]!.path.join('.')}" is not as expected`);
}

export const recordFormat: RecordFormat<LogRecord> = {
  encode({ header, pieces }) {
    const head = new ByteWriter();
    head.sized(encodeValue(header));
    return [head.view(), ...encodePieces(pieces)];
  },
  decode(bytes) {
    const reader = new ByteReader(bytes);
    return { header: decodeChecked(headerSchema, reader.sized()), pieces: decodePieces(bytes.subarray(reader.offset)) };
  },
};
