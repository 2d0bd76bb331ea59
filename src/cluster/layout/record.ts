/** What a cluster keeps at its common location, which is a store of its own: the root. Each task has one within it. */
import { createHash } from 'node:crypto';
import * as z from 'zod';
import type { Catalog } from '../../checkpoint/records.js';
import { type JobRecord, storedJob } from '../../engine/run/job-records.js';
import { damaged, MillpondError } from '../../errors.js';
import type { Storage } from '../../storage/storage.js';
import type { Partition } from '../broker.js';
import { HASH } from './routing.js';

const count = z.number().int().nonnegative();

/** The steps that run together: those that read one input topic, or those behind one hop. A stage is never removed. */
const stageSchema = z.object({
  id: z.string(),
  /** Set on an input stage. */
  topic: z.string().optional(),
  /** Their stores exist, so one that is missing is damage. */
  tasks: count,
  /** Partitions from this one on were added after the job had begun the topic, and are read from their beginning. */
  begun: count,
  /** The ids of the stages that send to it. */
  senders: z.array(z.string()),
  /** The names of the states of the job's own steps. */
  states: z.array(z.string()),
  /** States that have been dropped, and that some of its tasks may still hold. */
  dropping: z.array(z.string()),
});
export type StageRecord = z.infer<typeof stageSchema>;

const clusterSchema = z.object({
  /** Random. It names the hop topics. */
  id: z.string(),
  /** From the location's text at the first start, so that members which only seem to share it meet, and are refused. */
  group: z.string(),
  /** A restore raises it, and so leaves behind the topics that hold what it has undone. */
  era: count,
  hash: z.string(),
  /** The number of tasks behind each hop. */
  tasks: count,
  stages: z.array(stageSchema),
  /** No task may start while it is set. */
  busy: z.enum(['reshaping', 'restoring']).optional(),
});
export type ClusterRecord = z.infer<typeof clusterSchema>;

export interface Root {
  readonly job: JobRecord;
  readonly cluster: ClusterRecord;
}

export interface TaskPlace extends Partition {
  readonly id: string;
  readonly stage: StageRecord;
}

/** `undefined` unless the catalog is a cluster's. */
export function rootOf(location: string, catalog: Pick<Catalog, 'job' | 'plan'>): Root | undefined {
  const { job } = storedJob(location, catalog);
  if (job?.cluster === undefined) return undefined;
  const { data: cluster, error } = clusterSchema.safeParse(job.cluster);
  if (!cluster) throw damaged(location, 'its record of the cluster is not as expected', error);
  if (cluster.hash === HASH) return { job, cluster };
  const problem = `${location} shares out keys by the hash ${cluster.hash}, which this release lacks. Upgrade Millpond.`;
  throw new MillpondError('FORMAT_TOO_NEW', problem);
}

/** The record of a cluster that is new at `location`, with no stages yet. */
export function newCluster(location: string, id: string, tasks: number): ClusterRecord {
  return { id: id.slice(0, 16), group: `millpond-${digest(location)}`, era: 1, hash: HASH, tasks, stages: [] };
}

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

/** It begins the names of the hop topics, and is the group in which tasks post their progress. */
export function prefixOf({ id, era }: Pick<ClusterRecord, 'id' | 'era'>): string {
  return `millpond-${id}-${era}`;
}

export function topicOf(cluster: Pick<ClusterRecord, 'id' | 'era'>, stage: StageRecord): string {
  return stage.topic ?? `${prefixOf(cluster)}-${stage.id}`;
}

/** By stage and partition. */
export function tasksOf(cluster: ClusterRecord, stages: readonly StageRecord[] = cluster.stages): TaskPlace[] {
  return stages.flatMap((stage) =>
    Array.from({ length: stage.tasks }, (_, partition) => ({
      id: `${stage.id}-${partition}`,
      stage,
      topic: topicOf(cluster, stage),
      partition,
    })),
  );
}

export function taskStorage(root: Storage, task: string): Storage {
  if (root.within) return root.within(`tasks/${task}`);
  throw new MillpondError(
    'UNSUPPORTED',
    `${root.location} cannot hold a cluster's tasks. Use s3:// or webhdfs://, or a plain folder for workers on one machine; \`millpond copy\` moves a store there.`,
  );
}

/** Throws unless the catalog is that of this task, which the root says exists. */
export function checkIsTask(location: string, catalog: Pick<Catalog, 'job' | 'plan'>, task: string): void {
  const found = storedJob(location, catalog).job?.task;
  if (found === task) return;
  const problem =
    found === undefined ? `the task ${task} is missing from it` : `it holds the task ${found}, not ${task}`;
  throw new MillpondError('DAMAGED', `${location} is damaged: ${problem}. Put it back from a backup.`, {
    object: location,
  });
}

export function checkNotRestoring(location: string, cluster: ClusterRecord | undefined): void {
  if (cluster?.busy !== 'restoring') return;
  throw new MillpondError(
    'STATE_MISMATCH',
    `A restore of ${location} has not finished, so its tasks do not fit together. Run \`millpond restore\` again first.`,
  );
}
