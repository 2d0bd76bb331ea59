import { formatDuration } from '../../base/text.js';
import { encodeValue } from '../../codec/encode.js';
import { MillpondError } from '../../errors.js';
import type { Store } from '../../state/store.js';
import { readBlocks } from '../../wal/block.js';
import { type DeadLetter, LOGGED_LETTERS } from '../failures/dead-letters.js';
import { type Node, progressOf } from '../graph.js';
import { tickAt } from '../settings.js';
import { CHUNK_BYTES, type SourceRead } from '../source.js';
import { type BatchParts, BatchRun } from './batch-run.js';
import type { JobRecord, Plan } from './job-records.js';
import { Lanes } from './lanes.js';
import { type Lead, TimeAhead } from './time-ahead.js';

/** How often an idle job asks whether another writer has taken over. A busy one learns it by writing. */
const WRITER_CHECK_MS = 10_000;

const HANG_ADVICE = 'If it hangs, give that call a timeout, or set batchTimeout on the context.';

export interface BatchOutcome {
  /** Whether a cap left input behind, and whether that was in a source that does not log. */
  readonly cut: boolean;
  readonly sourceCut: boolean;
  readonly holdsExpiry: boolean;
}

export interface RunnerParts extends BatchParts {
  /** Runs the outputs, so that the job can tell a call that comes from inside one. */
  readonly asOutput: (deliver: () => Promise<void>) => Promise<void>;
  /** Stops the job. */
  readonly fail: (error: unknown) => void;
}

/** A missed slide and a flush read no source. */
type BatchKind = 'new' | 'replay' | 'missed slide' | 'flush';

/** Runs one batch at a time: compute, plan, deliver, commit. */
export class BatchRunner {
  /** Every record that came before this time has been through every step. */
  completeUntil = -Number.MAX_VALUE;
  /** Whether the last batch left input that a source which does not log could have given. */
  isSourceCut = false;
  readonly #parts: RunnerParts;
  readonly #lanes: Lanes;
  readonly #ahead: TimeAhead;
  readonly #sources: readonly Node[];
  /** A task that only sends to a hop has none, and shows nothing before its commit. */
  readonly #hasOutputs: boolean;
  readonly #job: JobRecord;
  /** Idle batches count here, though they are not recorded. */
  #lastTime: number;
  readonly #origin: number;
  #writerCheckedAt: number;

  constructor(parts: RunnerParts, job: JobRecord) {
    this.#parts = parts;
    this.#sources = parts.nodes.filter(({ step }) => step.source);
    this.#hasOutputs = parts.nodes.some(({ step }) => step.isOutput);
    this.#job = job;
    this.#lanes = new Lanes(parts.nodes);
    this.#ahead = new TimeAhead(parts.store, parts.settings, parts.task !== undefined);
    // Slides must fall on ticks, also after a change of the interval. A window refuses one that would move its slides.
    this.#origin = tickAt(job.origin, parts.settings.batchInterval);
    this.#lastTime = job.time ?? Number.NEGATIVE_INFINITY;
    this.#writerCheckedAt = parts.settings.clock.now();
    const { store, settings, task, catching, fail } = parts;
    const { logger, timers, random } = settings;
    const { id } = store.archive;
    const storeId = job.resets ? id.slice(0, -8) + job.resets.toString(16).padStart(8, '0') : id;
    const shared = { origin: this.#origin, logger, timers, random, task, fail, storeId };
    for (const { step, name } of parts.nodes) {
      step.open?.({
        ...shared,
        name,
        catches: catching.catches(step),
        checkWriter: () => store.checkWriter(),
        get state() {
          return store.state(name, step.keeps);
        },
      });
    }
  }

  /** The times that are well ahead of the clock. */
  leads(): Lead[] {
    return this.#ahead.leads(this.#lastTime);
  }

  /** A new batch, of whatever input is there, after any missed slides that have records to show. */
  async next(): Promise<BatchOutcome> {
    const { store, settings } = this.#parts;
    const time = await this.#nextTime();
    const holding = this.#sources.filter(({ step }) => step.source!.flush?.()).map(({ name }) => name);
    await store.received.flushed();
    const received = store.received.nextRange(settings.maxBatchBytes);
    const left = new Set([...holding, ...store.received.sourcesFrom(received.until)]);
    for (const { step, name } of this.#sources) if (!step.source!.read) this.#lanes.note(name, { cut: left.has(name) });
    const cut = holding.length > 0 || received.until < store.received.end;
    const outcome = await this.#run({ time, cut, received, ranges: new Map() }, 'new');
    this.isSourceCut = outcome.sourceCut;
    return outcome;
  }

  /** The last batch of a run, in which all that waits for a watermark falls due. */
  async flush(): Promise<void> {
    await this.#run({ ...this.#withoutInput(await this.#nextTime()), flush: true }, 'flush');
  }

  /** While no batch runs, so that a crash does not bring back all that was delivered meanwhile. */
  commitDeliveries(): Promise<void> {
    for (const { step } of this.#parts.nodes) if (step.queue) step.leave!();
    return commitChanges(this.#parts.store);
  }

  /** The batch that a crash or a failure cut off after its plan. */
  replay(plan: Plan): Promise<BatchOutcome> {
    return this.#run(plan, 'replay');
  }

  async #nextTime(): Promise<number> {
    const { clock, batchInterval } = this.#parts.settings;
    const time = Math.max(tickAt(clock.now(), batchInterval), this.#lastTime + 1);
    for (let slide = this.#owedSlide(); slide < time; slide = this.#owedSlide()) {
      await this.#run(this.#withoutInput(slide), 'missed slide');
    }
    return time;
  }

  /** As in a cut batch, input may be waiting, so nothing times out. */
  #withoutInput(time: number): Plan {
    const { start } = this.#parts.store.received;
    for (const { name } of this.#sources) this.#lanes.note(name, { cut: true });
    return { time, cut: true, received: { from: start, until: start }, ranges: new Map() };
  }

  #owedSlide(): number {
    const slides = this.#parts.nodes.flatMap(({ step }) => step.owedSlide?.() ?? []);
    return Math.min(...slides.filter((slide) => slide > this.#lastTime));
  }

  async #run(plan: Plan, kind: BatchKind): Promise<BatchOutcome> {
    const { settings, vitals, fail } = this.#parts;
    const { batchTimeout, timers } = settings;
    const what = `The batch of time ${plan.time}`;
    const timeOut = (): void => {
      const problem = `${what} has run past the batchTimeout of ${formatDuration(batchTimeout!)}, and waits for ${vitals.waitsFor}`;
      fail(new MillpondError('TIMED_OUT', `${problem}. The last commit is intact, and the next start runs it again.`));
    };
    const endWatch = vitals.watch(what, batchTimeout === undefined ? HANG_ADVICE : 'The batchTimeout will end it.');
    const cancel = batchTimeout === undefined ? undefined : timers.schedule(batchTimeout, timeOut);
    const end = (): void => {
      cancel?.();
      endWatch();
    };
    // A batch that is given up may never end.
    this.#parts.signal.addEventListener('abort', end);
    try {
      const outcome = await this.#process(plan, kind);
      // A flush means to run ahead. The next run says so, if that still matters.
      if (kind !== 'flush') this.#ahead.tell(plan.time);
      return outcome;
    } finally {
      this.#parts.signal.removeEventListener('abort', end);
      end();
      vitals.enter(undefined);
    }
  }

  async #process(plan: Plan, kind: BatchKind): Promise<BatchOutcome> {
    const { store, settings, emit, signal, asOutput, counters } = this.#parts;
    const { time } = plan;
    const replayed = kind === 'replay';
    const startedAt = settings.clock.now();
    this.#lastTime = time;
    const announce = (): void => {
      emit('batchSubmitted', { time });
      emit('batchStarted', { time });
    };

    const batch = new BatchRun(plan, replayed, this.#origin, this.#parts, this.#lanes.waiting);
    const { hasOutputDue } = batch;
    if (hasOutputDue) announce();
    await batch.start();
    const reads = kind === 'new' || replayed ? await this.#readSources(batch, plan, replayed) : [];
    const sourceCut = reads.some((read) => read.cut);
    const cut = plan.cut || sourceCut;
    // A stalled source holds expiry as a cap does, but the next batch waits for its tick.
    plan.cut = cut || reads.some((read) => read.stalled);
    for (const { horizon } of reads) if (horizon !== undefined) plan.horizon = Math.min(horizon, plan.horizon ?? time);
    await batch.finish();
    if (replayed || batch.hasInput || batch.mustRecord) for (const { step } of this.#parts.nodes) step.save?.();
    signal.throwIfAborted();
    const prepared = store.prepare();
    const idle = !replayed && !batch.hasInput && !batch.mustRecord && prepared.isEmpty;
    // Between slides, a batch has events only if it has something to commit.
    if (!hasOutputDue && !idle) announce();

    // Without a durable plan, a crash during the outputs would bring other input under this time, or this under another.
    if (!idle && !replayed && this.#hasOutputs) await store.plan(encodeValue(plan));
    if (idle) await this.#checkWriter(startedAt);
    await asOutput(() => settings.guardStdout(() => batch.deliver(idle)));
    signal.throwIfAborted();
    if (idle) store.discard();
    else {
      const job = encodeValue({ ...this.#job, time } satisfies JobRecord);
      await store.commit({ job, received: plan.received.until, endsPlan: true }, prepared);
      for (const { step } of this.#sources) step.source!.committed?.();
      await batch.committed();
    }
    // The plan may be that of a run with `once`, which left later input unread.
    if (!replayed) this.completeUntil = Math.max(this.completeUntil, batch.completeUntil);

    const outcome = { cut, sourceCut, holdsExpiry: batch.holdsExpiry };
    if (idle && !hasOutputDue) return outcome;
    const schedulingDelay = Math.max(0, startedAt - time);
    const processingDelay = Math.max(0, settings.clock.now() - startedAt);
    emit('batchCompleted', {
      time,
      records: [...batch.inputs.values()].reduce((sum, count) => sum + count, 0),
      inputs: Object.fromEntries(batch.inputs),
      ...counters.take(),
      watermarks: progressOf(this.#parts.nodes),
      idle,
      replayed,
      version: store.catalog.version,
      schedulingDelay,
      processingDelay,
      totalDelay: schedulingDelay + processingDelay,
    });
    return outcome;
  }

  /** Pushes each source's input, and for a new batch notes its range in the plan. */
  async #readSources(batch: BatchRun, plan: Plan, replayed: boolean): Promise<SourceRead[]> {
    const { store, settings, catching, vitals } = this.#parts;
    const blocks = store.received.blocks(plan.received);
    const letters = blocks.filter((block) => block.source === LOGGED_LETTERS);
    for (const letter of [...readBlocks(letters, CHUNK_BYTES)].flat()) catching.letters?.add(letter as DeadLetter);
    const reads: SourceRead[] = [];
    const shares = this.#lanes.shares(settings.maxBatchBytes);
    for (const node of this.#sources) {
      const source = node.step.source!;
      const push = batch.inputOf(node);
      vitals.enter(vitals.meter(node.name));
      const own = blocks.filter((block) => block.source === node.name);
      for (const chunk of readBlocks(own, CHUNK_BYTES)) await push(chunk);
      if (source.took) await source.took(own, plan.time);
      if (replayed) {
        if (plan.ranges.has(node.name)) await source.replay!(push, plan.ranges.get(node.name));
        continue;
      }
      const read = await source.read?.(
        push,
        shares.get(node.name) ?? settings.maxBatchBytes,
        this.#lanes.timeOf(node.name),
      );
      if (read?.range !== undefined) plan.ranges.set(node.name, read.range);
      if (!read) continue;
      reads.push(read);
      this.#lanes.note(node.name, read);
    }
    vitals.enter(undefined);
    return reads;
  }

  async #checkWriter(now: number): Promise<void> {
    if (Math.abs(now - this.#writerCheckedAt) < WRITER_CHECK_MS) return;
    this.#writerCheckedAt = now;
    await this.#parts.store.checkWriter();
  }
}

/** Commits what sources and steps have set outside any batch. */
export async function commitChanges(store: Store): Promise<void> {
  const prepared = store.prepare();
  if (prepared.isEmpty) store.discard();
  else await store.commit({}, prepared);
}
