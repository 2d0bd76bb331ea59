import type { Catalog } from '../checkpoint/records.js';
import type { Writing } from '../checkpoint/writing.js';
import { encodeValue } from '../codec/encode.js';
import { type JobRecord, storedJob } from '../engine/run/job-records.js';
import type { CheckedWriteOptions } from './options.js';

type Traces = Pick<Catalog, 'job' | 'plan'>;

/** The job's record as `past` has it, but with the last batch time that `now` knows of, so that none is used again. */
export function jobAfter(location: string, past: Traces, now: Traces): JobRecord | undefined {
  const [earlier, later] = [storedJob(location, past), storedJob(location, now)];
  const job = earlier.job ?? (later.job && { ...later.job, unnamed: new Map(), traits: undefined });
  const times = [earlier.job, later.job, earlier.plan, later.plan].flatMap((each) => each?.time ?? []);
  const resets = later.job?.resets;
  return job && { ...job, ...(times.length > 0 && { time: Math.max(...times) }), ...(resets && { resets }) };
}

/** Commits the job's record alone, which abandons an unfinished batch. */
export function commitJob(
  { writer }: Writing,
  job: JobRecord | undefined,
  { clock }: CheckedWriteOptions,
): Promise<number> {
  return writer.commit({
    committedAt: clock.now(),
    states: [],
    positions: new Map(),
    job: job && encodeValue(job),
    endsPlan: true,
  });
}
