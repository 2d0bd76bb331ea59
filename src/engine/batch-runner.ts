import { encodeValue } from '../codec/encode.js';
import type { Store } from '../state/store.js';
import { readBlocks } from '../wal/block.js';
import { BatchRun } from './batch-run.js';
import type { Counters } from './counters.js';
import type { Emit } from './events.js';
import type { Node } from './graph.js';
import type { JobRecord, Plan } from './job-records.js';
import { type Settings, tickAt } from './settings.js';
import { CHUNK_BYTES } from './source.js';

/** How often an idle job asks whether another writer has taken over. A busy one learns it by writing. */
const WRITER_CHECK_MS = 10_000;

export interface BatchOutcome {
  /** Whether a cap left input behind, and whether that was in a source that does not log. */
  readonly cut: boolean;
  readonly sourceCut: boolean;
  readonly holdsExpiry: boolean;
}

export interface RunnerParts {
  readonly store: Store;
  readonly nodes: readonly Node[];
  readonly settings: Settings;
  readonly emit: Emit;
  readonly counters: Counters;
  /** Aborts when the job gives up the batch in flight. */
  readonly signal: AbortSignal;
  /** Runs the outputs, so that the job can tell a call that comes from inside one. */
  readonly asOutput: (deliver: () => Promise<void>) => Promise<void>;
}

/** Runs one batch at a time: compute, plan, deliver, commit. */
export class BatchRunner {
  readonly #parts: RunnerParts;
  readonly #sources: readonly Node[];
  readonly #job: JobRecord;
  /** Idle batches count here, though they are not recorded. */
  #lastTime: number;
  #writerCheckedAt: number;

  constructor(parts: RunnerParts, job: JobRecord) {
    this.#parts = parts;
    this.#sources = parts.nodes.filter(({ step }) => step.source);
    this.#job = job;
    this.#lastTime = job.time ?? Number.NEGATIVE_INFINITY;
    this.#writerCheckedAt = parts.settings.clock.now();
  }

  /** A new batch, of whatever input is there. */
  async next(): Promise<BatchOutcome> {
    const { store, settings } = this.#parts;
    const time = Math.max(tickAt(settings.clock.now(), settings.batchInterval), this.#lastTime + 1);
    const isHolding = this.#sources.map(({ step }) => step.source!.flush?.()).includes(true);
    await store.received.flushed();
    const received = store.received.nextRange(settings.maxBatchBytes);
    const cut = isHolding || received.until < store.received.end;
    return this.#run({ time, cut, received, ranges: new Map() }, false);
  }

  /** The batch that a crash or a failure cut off after its plan. */
  replay(plan: Plan): Promise<BatchOutcome> {
    return this.#run(plan, true);
  }

  async #run(plan: Plan, replayed: boolean): Promise<BatchOutcome> {
    const { store, nodes, settings, emit, signal, asOutput, counters } = this.#parts;
    const { time } = plan;
    const startedAt = settings.clock.now();
    this.#lastTime = time;
    emit('batchStarted', { time });

    const batch = new BatchRun(time, nodes, store, signal, counters);
    await batch.start();
    const sourceCut = await this.#readSources(batch, plan, replayed);
    plan.cut ||= sourceCut;
    batch.cut = plan.cut;
    await batch.finish();
    const prepared = store.prepare();
    const hasInput = plan.ranges.size > 0 || plan.received.until > plan.received.from;
    const idle = !replayed && !hasInput && !batch.hasSeeded && prepared.isEmpty;

    // Without a durable plan, a crash during the outputs would bring other input under this time, or this under another.
    if (!idle && !replayed) await store.plan(encodeValue(plan));
    if (idle) await this.#checkWriter(startedAt);
    await asOutput(() => batch.deliver(idle));
    signal.throwIfAborted();
    if (idle) store.discard();
    else {
      const job = encodeValue({ ...this.#job, time } satisfies JobRecord);
      await store.commit({ job, received: plan.received.until, endsPlan: true }, prepared);
      for (const { step } of this.#sources) step.source!.committed?.();
    }

    const schedulingDelay = Math.max(0, startedAt - time);
    const processingDelay = Math.max(0, settings.clock.now() - startedAt);
    emit('batchCompleted', {
      time,
      records: [...batch.inputs.values()].reduce((sum, count) => sum + count, 0),
      inputs: Object.fromEntries(batch.inputs),
      ...counters.take(),
      idle,
      replayed,
      version: store.catalog.version,
      schedulingDelay,
      processingDelay,
      totalDelay: schedulingDelay + processingDelay,
    });
    return { cut: plan.cut, sourceCut, holdsExpiry: batch.holdsExpiry };
  }

  /** Pushes each source's input, and for a new batch notes its range in the plan. True if a source's cap cut it. */
  async #readSources(batch: BatchRun, plan: Plan, replayed: boolean): Promise<boolean> {
    const { store, settings } = this.#parts;
    const blocks = store.received.blocks(plan.received);
    let cut = false;
    for (const node of this.#sources) {
      const source = node.step.source!;
      const push = batch.inputOf(node);
      const own = blocks.filter((block) => block.source === node.name);
      for (const chunk of readBlocks(own, CHUNK_BYTES)) await push(chunk);
      if (replayed) {
        if (plan.ranges.has(node.name)) await source.replay!(push, plan.ranges.get(node.name));
        continue;
      }
      const read = await source.read?.(push, settings.maxBatchBytes);
      if (read?.range !== undefined) plan.ranges.set(node.name, read.range);
      cut ||= read?.cut ?? false;
    }
    return cut;
  }

  async #checkWriter(now: number): Promise<void> {
    if (Math.abs(now - this.#writerCheckedAt) < WRITER_CHECK_MS) return;
    this.#writerCheckedAt = now;
    await this.#parts.store.checkWriter();
  }
}
