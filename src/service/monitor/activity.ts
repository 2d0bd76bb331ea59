import { sum } from '../../admin/totals.js';
import type { BatchInfo } from '../../engine/events.js';
import { messageOf } from '../../errors.js';
import type { CommitWatcher, Store } from '../../state/store.js';
import type { StreamingContext } from '../../streaming-context.js';
import type { Single } from '../subject/single.js';
import { Histogram } from './prometheus.js';
import type { Sample } from './status-schema.js';

const SAMPLES_MAX = 300;
const BATCHES_KEPT = 10;
const SAMPLE_MS_MIN = 1000;

interface SourceActivity {
  records: number;
  restarts: number;
  errors: number;
  isStopped: boolean;
  lastError?: { readonly time: number; readonly message: string };
}

/** The samples of several tasks as one line: their rates and levels added up, and their longest batch. */
export function sumSamples(lines: readonly (readonly Sample[])[]): Sample[] {
  const sums = new Map<number, Sample>();
  for (const { time, rate, durationMs, level } of lines.flat()) {
    const total = sums.get(time) ?? { time, rate: 0, durationMs: 0, level: 0 };
    total.rate += rate;
    total.level += level;
    total.durationMs = Math.max(total.durationMs, durationMs);
    sums.set(time, total);
  }
  return [...sums.values()].sort((a, b) => a.time - b.time).slice(-SAMPLES_MAX);
}

/** What has happened to one store since it has been served, for the metrics and the dashboard. */
export class Activity {
  readonly #sources = new Map<string, SourceActivity>();
  readonly totals = { skipped: 0, late: 0, timeouts: 0, deadLetters: 0 };
  /** Those that were not idle. The newest is last. */
  readonly recentBatches: BatchInfo[] = [];
  readonly lastSeenAt = { skipped: 0, late: 0, timeouts: 0, deadLetters: 0 };
  readonly batchSeconds = new Histogram();
  readonly commitSeconds = new Histogram();
  records = 0;
  lastBatch: BatchInfo | undefined;
  readonly #single: Single;
  /** A whole number of batches, so that a steady input draws a level line. */
  readonly #sampleMs: number;
  readonly #samples: Sample[] = [];
  #backlog = 0;
  #lastBatchAt = 0;

  constructor(single: Single) {
    this.#single = single;
    const interval = single.context?.batchInterval ?? SAMPLE_MS_MIN;
    this.#sampleMs = Math.ceil(SAMPLE_MS_MIN / interval) * interval;
    if (single.context) this.#watch(single.context);
  }

  watchStore(store: Store): void {
    store.watchers.add(this.#onCommit);
  }

  /** The samples, oldest first, and whether more may yet be added to the last. */
  timeline(): { samples: Sample[]; isFilling: boolean } {
    const { context, recovered } = this.#single;
    if (!context && recovered) this.#storeSample(recovered);
    // A stuck job's last sample is all that tells of its backlog.
    const isStill = context !== undefined && Date.now() - this.#lastBatchAt > 2 * this.#sampleMs;
    return { samples: [...this.#samples], isFilling: !isStill && context?.batchInterval !== this.#sampleMs };
  }

  source(name: string): SourceActivity {
    if (!this.#sources.has(name)) this.#sources.set(name, { records: 0, restarts: 0, errors: 0, isStopped: false });
    return this.#sources.get(name)!;
  }

  sourceFailed(name: string, message: string): void {
    const source = this.source(name);
    source.errors++;
    source.lastError = { time: Date.now(), message };
  }

  close(): void {
    this.#single.recovered?.watchers.delete(this.#onCommit);
  }

  #watch(context: StreamingContext): void {
    context
      .on('batchStarted', () => {
        this.#backlog = [...this.#single.waitingRecords().values()].reduce((all, count) => all + count, 0);
      })
      .on('batchCompleted', (batch) => this.#onBatch(batch))
      .on('receiverError', ({ name, message, error }) =>
        this.sourceFailed(
          name,
          [message, error === undefined ? undefined : messageOf(error)].filter(Boolean).join(': '),
        ),
      )
      .on('receiverStopped', ({ name }) => {
        this.source(name).isStopped = true;
      })
      .on('receiverStarted', ({ name }) => {
        const source = this.source(name);
        if (source.isStopped) source.restarts++;
        source.isStopped = false;
      });
  }

  #onBatch(batch: BatchInfo): void {
    this.lastBatch = batch;
    this.#lastBatchAt = Date.now();
    this.records += batch.records;
    for (const [name, count] of Object.entries(batch.inputs)) this.source(name).records += count;
    for (const kind of ['skipped', 'late', 'timeouts', 'deadLetters'] as const) {
      this.totals[kind] += batch[kind];
      if (batch[kind] > 0) this.lastSeenAt[kind] = Date.now();
    }
    if (!batch.idle && this.recentBatches.push(batch) > BATCHES_KEPT) this.recentBatches.shift();
    this.batchSeconds.observe(batch.processingDelay / 1000);
    // Its time lies before the crash, where the charts show a gap.
    if (batch.replayed) return;
    const sample = this.#sampleAt(batch.time);
    // After a batch that overran, the input of all the ticks that were missed comes at once.
    const before = this.#samples.at(-2);
    const spanMs = before && before.durationMs > this.#sampleMs ? sample.time - before.time : this.#sampleMs;
    this.#add(sample, batch.records / spanMs, batch.processingDelay);
    const lag = sum(this.#single.lag(), 'offsets') + sum(this.#single.backlogs(), 'records');
    sample.level = Math.max(sample.level, this.#backlog + lag);
  }

  readonly #onCommit: CommitWatcher = (_commit, _pieces, durationMs) => {
    this.commitSeconds.observe(durationMs / 1000);
    if (!this.#single.context) this.#add(this.#storeSample(this.#single.recovered!), 1 / this.#sampleMs, durationMs);
  };

  #storeSample(store: Store): Sample {
    const sample = this.#sampleAt(Date.now());
    sample.level = 0;
    for (const { keys } of store.catalog.states.values()) sample.level += keys;
    return sample;
  }

  #add(sample: Sample, perMs: number, durationMs: number): void {
    sample.rate += perMs * 1000;
    sample.durationMs = Math.max(sample.durationMs, durationMs);
  }

  #sampleAt(now: number): Sample {
    const time = now - (now % this.#sampleMs);
    const last = this.#samples.at(-1);
    if (last && last.time >= time) return last;
    if (this.#samples.push({ time, rate: 0, durationMs: 0, level: 0 }) > SAMPLES_MAX) this.#samples.shift();
    return this.#samples.at(-1)!;
  }
}
