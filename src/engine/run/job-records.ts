/** What the engine keeps in the checkpoint. To the layers below, both are opaque bytes. */
import * as z from 'zod';
import { type Catalog, decodeChecked } from '../../checkpoint/records.js';
import { Malformed } from '../../codec/bytes.js';
import { damaged } from '../../errors.js';

const jobSchema = z.object({
  /** The tick at or before the job's first start. */
  origin: z.number(),
  /** The time of the last batch that was recorded. */
  time: z.number().optional(),
  /** How often `reset-time` has taken that back, after which batch times may come again. */
  resets: z.number().optional(),
  /** The names that were given by rank, to their operators. */
  unnamed: z.map(z.string(), z.string()),
  /** Checksums of what those that have a twin read. An older release neither writes nor keeps them. */
  traits: z.map(z.string(), z.array(z.number())).optional(),
  /** Set at the common location of a cluster, and at each of its tasks. */
  cluster: z.unknown().optional(),
  task: z.string().optional(),
});
export type JobRecord = z.infer<typeof jobSchema>;

/** All that it takes to run a batch again. */
const planSchema = z.object({
  time: z.number(),
  cut: z.boolean(),
  /** The earliest of the sources' horizons. */
  horizon: z.number().optional(),
  received: z.object({ from: z.number(), until: z.number() }),
  /** By source name, for the sources that read again rather than log. */
  ranges: z.map(z.string(), z.unknown()),
  /** What steps found outside the job before any output ran. */
  notes: z.array(z.string()).optional(),
  /** What steps worked out from more than the batch's input, such as watermarks. */
  values: z.map(z.string(), z.union([z.number(), z.literal(Number.NEGATIVE_INFINITY)])).optional(),
  /** By step name: the answers of a durable `mapAsync`, or what `deliver` has given up. */
  logged: z.map(z.string(), z.custom<Buffer>(Buffer.isBuffer)).optional(),
  flush: z.boolean().optional(),
});
export type Plan = z.infer<typeof planSchema>;

export function storedJob(location: string, catalog: Pick<Catalog, 'job' | 'plan'>): { job?: JobRecord; plan?: Plan } {
  try {
    return {
      job: catalog.job && decodeChecked(jobSchema, catalog.job),
      plan: catalog.plan && decodeChecked(planSchema, catalog.plan),
    };
  } catch (error) {
    throw error instanceof Malformed ? damaged(location, `in its record of the job, ${error.problem}`, error) : error;
  }
}
