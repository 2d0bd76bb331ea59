import type { Parts } from '../parts.js';
import { Member } from '../subject/cluster/member.js';
import type { Single } from '../subject/single.js';
import { by, counter, gauge, histogram, only, type Series } from './prometheus.js';
import { taskRows } from './tasks.js';

/** The text of `/metrics`. Counters start at 0 with the process, and a task's with its start here. */
export function metricsText({ subject, feeds, responses }: Parts): string {
  const { singles } = subject;
  const isMember = subject instanceof Member;
  return [
    gauge('millpond_ready', '1 while recovered and running.', only(Number(subject.phase === 'running'))),
    counter('millpond_http_responses_total', 'Replies of the service.', by('status', responses, Number)),
    gauge('millpond_open_feeds', 'Readers of the change feed.', only(feeds.taken)),
    gauge('process_resident_memory_bytes', 'Resident memory.', only(process.memoryUsage.rss())),
    ...storeMetrics(singles),
    ...watermarkMetrics(singles),
    ...(isMember || singles[0]!.context
      ? [...sourceMetrics(singles), ...batchMetrics(singles), ...stepMetrics(singles)]
      : []),
    ...(isMember ? memberMetrics(subject) : []),
  ].join('');
}

/** The series of each store, with the label `task` if it is one. A task that has left therefore leaves none behind. */
function ofEach<T>(singles: readonly Single[], seriesOf: (single: Single) => Series<T>): Series<T> {
  return singles.flatMap((single) => {
    const { task } = single;
    return seriesOf(single).map(
      ([labels, value]) => [task === undefined ? labels : { task, ...labels }, value] as const,
    );
  });
}

function storeMetrics(singles: readonly Single[]): string[] {
  const states = (field: 'keys' | 'bytes') =>
    ofEach(singles, ({ recovered }) => by('state', recovered?.catalog.states ?? [], (state) => state[field]));
  const calls = (field: 'requests' | 'errors') =>
    ofEach(singles, ({ recovered }) =>
      by('operation', recovered?.archive.site.meter.counts ?? [], (counts) => counts[field]),
    );
  const versions = ofEach(singles, ({ recovered }) => only(recovered?.catalog.version ?? 0));
  const commits = ofEach(singles, ({ activity }) => only(activity.commitSeconds));
  return [
    gauge('millpond_version', 'The last durable commit.', versions),
    histogram('millpond_commit_duration_seconds', 'From capturing a commit until it is durable.', commits),
    gauge('millpond_state_keys', 'Committed keys.', states('keys')),
    gauge('millpond_state_bytes', 'Committed keys and values, encoded.', states('bytes')),
    counter('millpond_storage_requests_total', 'Calls to the storage.', calls('requests')),
    counter('millpond_storage_errors_total', 'Calls to the storage that failed.', calls('errors')),
  ];
}

function sourceMetrics(singles: readonly Single[]): string[] {
  const sources = (valueFor: (single: Single, name: string) => number) =>
    ofEach(singles, (single) =>
      single.nodes.filter(({ step }) => step.source).map(({ name }) => [{ source: name }, valueFor(single, name)]),
    );
  const counted = (field: 'records' | 'restarts' | 'errors') =>
    sources(({ activity }, name) => activity.source(name)[field]);
  const waiting = sources((single, name) => single.waitingRecords().get(name) ?? 0);
  const backlog = ofEach(singles, ({ received }) => only(received?.backlogBytes ?? 0));
  const lag = ofEach(singles, (single) =>
    single.lag().map(({ source, topic, partition, offsets }) => [{ source, topic, partition }, offsets]),
  );
  const unread = (field: 'files' | 'bytes' | 'behindMs', unit = 1) =>
    ofEach(singles, (single) =>
      single
        .backlogs()
        .flatMap(({ source, [field]: value }) => (value === undefined ? [] : [[{ source }, value / unit]])),
    );
  return [
    gauge('millpond_unread_files', 'Watched files with input left.', unread('files')),
    gauge('millpond_unread_bytes', 'The input that is left in them.', unread('bytes')),
    gauge('millpond_lag_seconds', 'The age of the oldest unread record in Kinesis.', unread('behindMs', 1000)),
    counter('millpond_records_total', 'Input records of completed batches.', counted('records')),
    counter('millpond_receiver_restarts_total', 'Restarts of a receiver.', counted('restarts')),
    counter('millpond_source_errors_total', 'Reported problems and refused posts.', counted('errors')),
    gauge('millpond_backlog_records', 'Records that are logged and not yet processed.', waiting),
    gauge('millpond_backlog_bytes', 'The backlog, as maxBacklogBytes counts it.', backlog),
    gauge(
      'millpond_lag_offsets',
      "From a Kafka partition's committed offset to its end, as the last batch saw it.",
      lag,
    ),
  ];
}

function batchMetrics(singles: readonly Single[]): string[] {
  const seconds = (msOf: (single: Single) => number | undefined) =>
    ofEach(singles, (single) => only((msOf(single) ?? 0) / 1000));
  const total = (field: 'timeouts' | 'skipped' | 'late' | 'deadLetters') =>
    ofEach(singles, ({ activity }) => only(activity.totals[field]));
  const batches = ofEach(singles, ({ activity }) => only(activity.batchSeconds));
  const interval = seconds(({ context }) => context?.batchInterval);
  const delay = seconds(({ activity }) => activity.lastBatch?.totalDelay);
  const time = seconds(({ activity }) => activity.lastBatch?.time);
  const running = seconds(({ vitals }) => vitals?.longest?.ms);
  const ahead = seconds(({ context }) => Math.max(0, ...(context?.job?.leads() ?? []).map(({ ms }) => ms)));
  const recovery = seconds(({ context }) => context?.job?.live?.recovery.durationMs);
  return [
    histogram('millpond_batch_duration_seconds', "From a batch's start until its commit.", batches),
    gauge('millpond_batch_interval_seconds', 'The time between batches.', interval),
    gauge('millpond_batch_delay_seconds', "From the last batch's tick until its commit.", delay),
    gauge('millpond_last_batch_timestamp_seconds', "The last completed batch's time.", time),
    gauge('millpond_recovery_duration_seconds', 'How long this start took to recover.', recovery),
    gauge('millpond_batch_running_seconds', 'For how long the batch or the stop in flight has run.', running),
    gauge(
      'millpond_time_ahead_seconds',
      'How far the batch time or a watermark is ahead, if well ahead of the clock.',
      ahead,
    ),
    counter('millpond_dead_letters_total', 'Records that went to the dead letters.', total('deadLetters')),
    counter('millpond_timeouts_total', 'Keys that timed out.', total('timeouts')),
    counter('millpond_skipped_records_total', 'Bad records that were left out.', total('skipped')),
    counter('millpond_late_records_total', 'Records behind the watermark.', total('late')),
  ];
}

function stepMetrics(singles: readonly Single[]): string[] {
  const steps = (field: 'recordsIn' | 'recordsOut' | 'ms', unit = 1) =>
    ofEach(singles, ({ nodes, vitals }) =>
      nodes.map(({ name }) => [{ step: name }, (vitals!.meters.get(name)?.[field] ?? 0) / unit]),
    );
  const queues = (field: 'waiting' | 'maxWaiting' | 'delivered' | 'failedCalls' | 'tryingMs', unit = 1) =>
    ofEach(singles, (single) => single.queues().map((queue) => [{ step: queue.step }, queue[field] / unit]));
  const waitedFor = ofEach(singles, ({ vitals }) =>
    vitals?.longest && vitals.longest.ms >= vitals.longMs
      ? [[{ step: vitals.waitsFor }, vitals.longest.ms / 1000]]
      : [],
  );
  return [
    counter('millpond_step_records_in_total', 'Records that a step has been given.', steps('recordsIn')),
    counter('millpond_step_records_out_total', 'Records that it has passed on.', steps('recordsOut')),
    counter('millpond_step_seconds_total', 'Time spent in the step itself.', steps('ms', 1000)),
    gauge(
      'millpond_stuck_seconds',
      'For how long a batch or stop that runs long has run, with what it waits for.',
      waitedFor,
    ),
    gauge('millpond_delivery_waiting_records', 'Records in the queue of deliver().', queues('waiting')),
    gauge('millpond_delivery_max_waiting_records', 'Its maxWaiting.', queues('maxWaiting')),
    gauge(
      'millpond_delivery_trying_seconds',
      'For how long its oldest record in hand has been tried.',
      queues('tryingMs', 1000),
    ),
    counter('millpond_delivered_records_total', 'Records that it has delivered.', queues('delivered')),
    counter('millpond_delivery_failures_total', 'Calls of its function that failed.', queues('failedCalls')),
  ];
}

function watermarkMetrics(singles: readonly Single[]): string[] {
  const steps = (field: 'watermark' | 'open' | 'late', unit = 1) =>
    ofEach(singles, (single) =>
      single
        .watermarks()
        .flatMap(({ step, [field]: value }) => (value === undefined ? [] : [[{ step }, value / unit]])),
    );
  const held = ofEach(singles, (single) =>
    single.watermarks().flatMap(({ step, heldBy }) => (heldBy ? [[{ step, by: heldBy }, 1]] : [])),
  );
  if (singles.every((single) => single.watermarks().length === 0)) return [];
  return [
    gauge('millpond_watermark_timestamp_seconds', "A step's watermark.", steps('watermark', 1000)),
    gauge('millpond_watermark_held', '1 for the lane or the step that holds a watermark back.', held),
    gauge('millpond_open_items', 'The windows, timers or records that wait for the watermark.', steps('open')),
    counter('millpond_step_late_records_total', "A step's late records since its state was new.", steps('late')),
  ];
}

/** Other members' tasks come only as sums, or a cluster would have members times tasks series. */
function memberMetrics(member: Member): string[] {
  const { singles, inner, moves, drops, reads } = member;
  const answers = by('from', Object.entries(reads.answered), Number);
  const tasks = taskRows(member);
  const owned = ofEach(singles, () => [[{ member: inner.name }, 1]]);
  const unattended = tasks.filter(({ isAttended }) => !isAttended).length;
  const lag = tasks.reduce((sum, task) => sum + (task.lag ?? 0), 0);
  return [
    gauge('millpond_task_owner', '1 for each task that this member runs.', owned),
    counter('millpond_task_starts_total', 'Tasks that have started here.', only(moves.starts)),
    counter('millpond_task_handovers_total', 'Tasks that this member has given up cleanly.', only(moves.handOvers)),
    counter('millpond_task_drops_total', 'Tasks that have failed here, or could not start.', by('code', drops, Number)),
    counter('millpond_task_reads_total', 'Reads of a task, by where the answer came from.', answers),
    gauge('millpond_cluster_tasks', 'The tasks of the whole cluster.', only(tasks.length)),
    gauge('millpond_cluster_unattended_tasks', 'Those with no member, or no recent report.', only(unattended)),
    gauge('millpond_cluster_lag_offsets', 'The lag of all tasks, as they last reported it.', only(lag)),
  ];
}
