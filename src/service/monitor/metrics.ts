import type { Parts } from '../parts.js';
import { by, histogram, metric } from './prometheus.js';

/** The text of `/metrics`. Counters start at 0 with the process. */
export function metricsText(parts: Parts): string {
  const { subject, activity, feeds } = parts;
  const store = subject.recovered;
  const states = store?.catalog.states ?? [];
  const storage = store?.archive.site.meter.counts ?? [];
  return [
    metric('gauge', 'millpond_ready', '1 while recovered and running.', Number(subject.phase === 'running')),
    metric('gauge', 'millpond_version', 'The last durable commit.', store?.catalog.version ?? 0),
    histogram(
      'millpond_commit_duration_seconds',
      'From capturing a commit until it is durable.',
      activity.commitSeconds,
    ),
    metric(
      'gauge',
      'millpond_state_keys',
      'Committed keys.',
      by('state', states, ({ keys }) => keys),
    ),
    metric(
      'gauge',
      'millpond_state_bytes',
      'Committed keys and values, encoded.',
      by('state', states, ({ bytes }) => bytes),
    ),
    metric(
      'counter',
      'millpond_storage_requests_total',
      'Calls to the storage.',
      by('operation', storage, ({ requests }) => requests),
    ),
    metric(
      'counter',
      'millpond_storage_errors_total',
      'Calls to the storage that failed.',
      by('operation', storage, ({ errors }) => errors),
    ),
    metric(
      'counter',
      'millpond_http_responses_total',
      'Replies of the service.',
      by('status', activity.responses, (count) => count),
    ),
    metric('gauge', 'millpond_open_feeds', 'Readers of the change feed.', feeds.taken),
    metric('gauge', 'process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()),
    ...(subject.context ? jobMetrics(parts) : []),
  ].join('');
}

function jobMetrics({ subject, activity }: Parts): string[] {
  const { totals, lastBatch } = activity;
  const { job, batchInterval } = subject.context!;
  const names = (job?.live?.nodes ?? []).filter(({ step }) => step.source).map(({ name }) => name);
  const waiting = subject.waitingRecords();
  const sources = names.map((name) => [name, { ...activity.source(name), waiting: waiting.get(name) ?? 0 }] as const);
  return [
    metric(
      'counter',
      'millpond_records_total',
      'Input records of completed batches.',
      by('source', sources, ({ records }) => records),
    ),
    metric(
      'gauge',
      'millpond_backlog_records',
      'Records that are logged and not yet processed.',
      by('source', sources, (source) => source.waiting),
    ),
    metric(
      'gauge',
      'millpond_backlog_bytes',
      'The backlog, as maxBacklogBytes counts it.',
      subject.received?.backlogBytes ?? 0,
    ),
    metric(
      'gauge',
      'millpond_lag_offsets',
      "From a Kafka partition's committed offset to its end, as the last batch saw it.",
      subject.lag().map(({ offsets, ...labels }) => [labels, offsets]),
    ),
    histogram('millpond_batch_duration_seconds', "From a batch's start until its commit.", activity.batchSeconds),
    metric('gauge', 'millpond_batch_interval_seconds', 'The time between batches.', batchInterval / 1000),
    metric(
      'gauge',
      'millpond_batch_delay_seconds',
      "From the last batch's tick until its commit.",
      (lastBatch?.totalDelay ?? 0) / 1000,
    ),
    metric(
      'gauge',
      'millpond_last_batch_timestamp_seconds',
      "The last completed batch's time.",
      (lastBatch?.time ?? 0) / 1000,
    ),
    metric('counter', 'millpond_timeouts_total', 'Keys that timed out.', totals.timeouts),
    metric('counter', 'millpond_skipped_records_total', 'Bad records that were left out.', totals.skipped),
    metric('counter', 'millpond_late_records_total', 'Records behind the watermark.', totals.late),
    metric(
      'counter',
      'millpond_receiver_restarts_total',
      'Restarts of a receiver.',
      by('source', sources, ({ restarts }) => restarts),
    ),
    metric(
      'counter',
      'millpond_source_errors_total',
      'Reported problems and refused posts.',
      by('source', sources, ({ errors }) => errors),
    ),
    metric(
      'gauge',
      'millpond_recovery_duration_seconds',
      'How long this start took to recover.',
      (job?.live?.recovery.durationMs ?? 0) / 1000,
    ),
  ];
}
