/** What the dashboard is drawn from. The page takes its types from here. */
import * as z from 'zod';

/** A savepoint, in any reply. */
export const savepointSchema = z.object({ name: z.string(), version: z.int(), createdAt: z.number() });
/** A state and its size, in any reply. */
export const stateSchema = z.object({
  name: z.string(),
  kind: z.string().describe("`keyed` for a user's state, and `timed` for a step of keyBy, whose keys count its rows."),
  keys: z.int(),
  bytes: z.int(),
  schemaVersion: z.int(),
});

const sampleSchema = z.object({
  time: z.number(),
  rate: z.number().describe('Records a second, or commits of a bare store.'),
  durationMs: z.number().describe('Of the longest batch, or commit.'),
  level: z.number().describe('Records that waited, by an estimate for files, or the keys of a bare store.'),
});
/** One point of the three charts. */
export type Sample = z.infer<typeof sampleSchema>;

const taskSchema = z.object({
  id: z.string(),
  topic: z.string(),
  partition: z.int(),
  member: z.string().optional(),
  isHere: z.boolean(),
  isAttended: z.boolean().describe('It runs here, or its member has reported in the last 10 seconds.'),
  lag: z.number().optional().describe('Offsets that it has yet to process. Behind a hop, each is a parcel of records.'),
  silentMs: z.number().optional().describe("Since its last report, by this member's clock."),
});
/** One task of a cluster, as a member sees it. */
export type TaskRow = z.infer<typeof taskSchema>;

/** The reply of `/v1/status`. */
export const statusSchema = z.object({
  phase: z.enum(['recovering', 'running', 'stopping', 'stopped', 'failed']),
  failure: z.string().optional(),
  startedAt: z.number(),
  location: z.string().optional(),
  batchInterval: z.number().optional().describe('Absent for a bare store.'),
  version: z.int().optional().describe('Absent on a member.'),
  oldestVersion: z.int().optional(),
  committedAt: z.number().optional(),
  samples: z.array(sampleSchema),
  totals: z.object({ skipped: z.int(), late: z.int(), timeouts: z.int(), deadLetters: z.int() }),
  problems: z
    .array(z.object({ text: z.string(), advice: z.string(), stopsWork: z.boolean() }))
    .describe('What is wrong now, the gravest first.'),
  queues: z.array(
    z.object({
      step: z.string(),
      waiting: z.int(),
      maxWaiting: z.int(),
      delivered: z.int(),
      failedCalls: z.int(),
      givenUp: z.int(),
      tryingMs: z.number().describe('For how long the oldest record in hand has been tried.'),
      lastError: z.string().optional(),
    }),
  ),
  recent: z
    .object({
      batches: z.array(z.object({ time: z.number(), records: z.int(), durationMs: z.number(), version: z.int() })),
      warnings: z.array(z.object({ time: z.number(), message: z.string() })),
      deadLetters: z.array(
        z.object({
          time: z.number(),
          step: z.string(),
          message: z.string(),
          record: z.string(),
          origin: z.string().optional(),
        }),
      ),
    })
    .describe('The newest first, as text for people.'),
  watermarks: z.array(
    z.object({
      step: z.string(),
      watermark: z.number().optional(),
      heldBy: z
        .string()
        .optional()
        .describe('The lane with input left, or the step, that keeps it from going further.'),
      open: z.int().optional().describe('The windows, timers or records that wait for it.'),
      late: z.int().optional().describe("Since the step's state was new."),
    }),
  ),
  states: z.array(stateSchema),
  savepoints: z.array(savepointSchema),
  graph: z.array(
    z.object({
      name: z.string(),
      operator: z.string(),
      role: z.enum(['source', 'state', 'step', 'output']),
      parents: z.array(z.string()),
      recordsIn: z.int(),
      recordsOut: z.int(),
      ms: z.number().describe('The time spent in the step itself. All three count from the start.'),
    }),
  ),
  sources: z.array(
    z.object({
      name: z.string(),
      operator: z.string().optional(),
      records: z.int().optional(),
      waiting: z.int().optional(),
      restarts: z.int().optional(),
      lag: z.int().optional().describe('Offsets in Kafka that are not yet processed, in all partitions.'),
      backlog: z
        .object({ files: z.int().optional(), bytes: z.int().optional(), behindMs: z.number().optional() })
        .optional()
        .describe('Of a folder, or of Kinesis.'),
      positions: z.array(z.string()).describe('The first few, as text for people.'),
      lastError: z.object({ time: z.number(), message: z.string() }).optional(),
    }),
  ),
  member: z
    .object({
      name: z.string(),
      starts: z.int(),
      handOvers: z.int(),
      drops: z.record(z.string(), z.int()).describe('By error code.'),
      tasks: z.array(taskSchema).describe('Of the whole cluster.'),
    })
    .optional()
    .describe('On a member, whose samples, totals, states and sources add up the tasks that it runs.'),
  recovery: z
    .object({
      isNew: z.boolean(),
      closedCleanly: z.boolean(),
      hadFailed: z.boolean().optional(),
      commitsReplayed: z.int(),
      version: z.int().optional(),
      keys: z.record(z.string(), z.int()).optional(),
      waitingRecords: z.int().optional(),
      unfinishedBatch: z.number().optional(),
      durationMs: z.number().optional(),
    })
    .optional(),
});
/** What the page is given at each poll. */
export type Status = z.infer<typeof statusSchema>;
