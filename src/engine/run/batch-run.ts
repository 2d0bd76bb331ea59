import { yieldToEventLoop } from '../../base/async.js';
import type { Clock } from '../../base/clock.js';
import type { Logger } from '../../base/logger.js';
import { asMillpondError } from '../../errors.js';
import type { KeyedState } from '../../state/keyed-state.js';
import type { Store } from '../../state/store.js';
import type { Counters } from '../counters.js';
import type { Emit, OutputResult } from '../events.js';
import type { Catching } from '../failures/catching.js';
import { feeding, type Node } from '../graph.js';
import type { Marks } from '../marks.js';
import type { Settings } from '../settings.js';
import type { Push } from '../source.js';
import { NEXT_PARTITION } from '../stateless/operators.js';
import type { Batch, Outlet, Step, StepRun, Upstream, Watermark } from '../step.js';
import { type Task, Unshareable } from '../task.js';
import type { Meter, Vitals } from '../vitals.js';
import type { Plan } from './job-records.js';
import { Sharing } from './sharing.js';

/** Chunks between turns of the event loop: a few milliseconds of work. */
const PAUSES_PER_TURN = 8;
/** With a slow function it turns sooner, since other tasks and the service share the thread. */
const TURN_MS = 20;
/** A horizon is always a batch or two behind. Beyond those and this, it holds expiry. */
const HORIZON_SLACK_MS = 10_000;

export interface BatchParts {
  readonly store: Store;
  readonly nodes: readonly Node[];
  readonly settings: Settings;
  readonly emit: Emit;
  readonly counters: Counters;
  readonly catching: Catching;
  readonly vitals: Vitals;
  readonly task: Task | undefined;
  /** Aborts when the job gives up the batch in flight. */
  readonly signal: AbortSignal;
}

/** A step that takes another's records, and which of its parents that other is. */
interface Consumer {
  readonly node: Node;
  readonly run: StepRun;
  readonly meter: Meter;
  readonly side: number;
}

/** The graph at work on one batch: records go in at the sources, in chunks, and through every step once. */
export class BatchRun implements Batch {
  readonly time: number;
  readonly replayed: boolean;
  readonly isFlush: boolean;
  readonly hasOwnClock: boolean;
  readonly systemTime: () => number;
  readonly logger: Logger;
  readonly signal: AbortSignal;
  readonly counters: Counters;
  readonly vitals: Vitals;
  readonly timers: Clock;
  readonly random: () => number;
  readonly task: Task | undefined;
  /** How many records each source has given. */
  readonly inputs = new Map<string, number>();
  mustRecord = false;
  holdsExpiry = false;
  readonly #plan: Plan;
  readonly #origin: number;
  readonly #parts: BatchParts;
  readonly #store: Store;
  readonly #names = new Map<Step, string>();
  readonly #outlets = new Map<Step, Outlet>();
  /** A step whose parents have no batch at this time has no run. */
  readonly #runs = new Map<Step, StepRun>();
  readonly #sharing: Sharing;
  readonly #watermarks = new Map<Step, Watermark>();
  readonly #waiting: ReadonlyMap<string, readonly string[]>;
  /** How many records each step had taken before this batch. */
  readonly #takenBefore = new Map<string, number>();
  #pauses = 0;
  #turnedAt: number;

  constructor(
    plan: Plan,
    replayed: boolean,
    origin: number,
    parts: BatchParts,
    waiting: ReadonlyMap<string, readonly string[]>,
  ) {
    this.time = plan.time;
    this.replayed = replayed;
    this.isFlush = plan.flush === true;
    this.hasOwnClock = parts.settings.hasOwnClock;
    this.systemTime = parts.settings.systemTime;
    this.logger = parts.settings.logger;
    this.#waiting = waiting;
    this.signal = parts.signal;
    this.counters = parts.counters;
    this.vitals = parts.vitals;
    this.timers = parts.settings.timers;
    this.random = parts.settings.random;
    this.task = parts.task;
    this.#turnedAt = parts.settings.clock.now();
    this.#plan = plan;
    this.#origin = origin;
    this.#parts = parts;
    this.#store = parts.store;
    this.#sharing = new Sharing(parts.nodes, parts.settings.logger);
    const consumersOf = new Map<Step, Consumer[]>();
    for (const node of parts.nodes) {
      const { step, name, parents } = node;
      const isFlushed = this.isFlush && step.timing === 'needs';
      if (parents.length > 0 && !isFlushed && !step.queue && !parents.some((parent) => consumersOf.has(parent)))
        continue;
      const consumers: Consumer[] = [];
      if (step.slide === undefined || this.isSlide(step.slide)) consumersOf.set(step, consumers);
      this.#names.set(step, name);
      this.#outlets.set(step, this.#outletTo(node, consumers));
      const meter = this.vitals.meter(name);
      this.#takenBefore.set(name, meter.recordsIn);
      const run = step.begin(this, name, this.#outlets.get(step)!);
      for (const [side, parent] of parents.entries()) consumersOf.get(parent)?.push({ node, run, meter, side });
      this.#runs.set(step, run);
    }
  }

  get completeUntil(): number {
    const { cut, time, horizon = time } = this.#plan;
    return cut ? -Number.MAX_VALUE : Math.min(time, horizon);
  }

  get hasInput(): boolean {
    const { ranges, received } = this.#plan;
    return ranges.size > 0 || received.until > received.from;
  }

  get hasOutputDue(): boolean {
    return [...this.#runs.keys()].some((step) => step.isOutput && !step.queue);
  }

  isSlide(slide: number): boolean {
    return (this.time - this.#origin) % slide === 0;
  }

  record(): void {
    this.mustRecord = true;
  }

  note(fact: string): void {
    this.#plan.notes = [...(this.#plan.notes ?? []), fact];
  }

  hasNote(fact: string): boolean {
    return this.#plan.notes?.includes(fact) ?? false;
  }

  remember(name: string, value: number): void {
    this.#plan.values ??= new Map();
    this.#plan.values.set(name, value);
  }

  recall(name: string): number | undefined {
    return this.#plan.values?.get(name);
  }

  log(name: string, bytes: Buffer): void {
    this.#plan.logged ??= new Map();
    this.#plan.logged.set(name, bytes);
  }

  logged(name: string): Buffer | undefined {
    return this.#plan.logged?.get(name);
  }

  recordsTaken(failures: ReadonlyMap<string, number>): number {
    const read = [...this.inputs].reduce((sum, [name, count]) => sum + count + (failures.get(name) ?? 0), 0);
    const taken = [...failures.keys()].map(
      (name) => this.vitals.meter(name).recordsIn - (this.#takenBefore.get(name) ?? 0),
    );
    return Math.max(read, ...taken);
  }

  watermarkOf(steps: readonly Step[]): Watermark {
    const own = (step: Step): Watermark =>
      this.#watermarks.get(step) ??
      (step.timing === 'keeps'
        ? this.watermarkOf(step.parents)
        : { value: this.#plan.cut ? Number.NEGATIVE_INFINITY : this.completeUntil, isByClock: true });
    return steps.map(own).reduce((least, each) => (each.value < least.value ? each : least));
  }

  passOn(step: Step, watermark: Watermark): void {
    this.#watermarks.set(step, watermark);
  }

  waitingLanes(step: Step): Map<string, readonly string[]> {
    return new Map(this.#sourcesOf([step]).map(({ name }) => [name, this.#waiting.get(name) ?? []]));
  }

  stateOf(step: Step): KeyedState {
    return this.#store.state(this.#names.get(step)!, step.keeps);
  }

  upstreamOf(steps: readonly Step[]): Upstream[] {
    if (this.task?.isBehindHop) {
      const reason = 'batches do not cross the hop that brings records to a keyed step';
      throw new Unshareable('offsetRanges() behind a keyed step', reason, 'Call it ahead of that step');
    }
    return this.#sourcesOf(steps).map(({ step, name }) => ({
      source: step.source!,
      range: this.#plan.ranges.get(name),
    }));
  }

  seeds(step: Step): boolean {
    const isNew = !this.#store.catalog.states.has(this.#names.get(step)!);
    this.mustRecord ||= isNew;
    return isNew;
  }

  holdExpiry(): void {
    this.holdsExpiry = this.time - this.completeUntil > 2 * this.#parts.settings.batchInterval + HORIZON_SLACK_MS;
  }

  async pause(): Promise<void> {
    const { clock } = this.#parts.settings;
    if (++this.#pauses % PAUSES_PER_TURN === 0 || clock.now() - this.#turnedAt >= TURN_MS) {
      await yieldToEventLoop();
      this.#turnedAt = clock.now();
    }
    this.signal.throwIfAborted();
    await this.#store.relieve();
  }

  /** Where a source's records go in. */
  inputOf({ step, name }: Node): Push {
    this.inputs.set(name, 0);
    return async (records, place) => {
      this.inputs.set(name, this.inputs.get(name)! + records.length);
      await this.#outlets.get(step)!.push(records, { source: name, place });
      await this.pause();
    };
  }

  async start(): Promise<void> {
    await this.#each('start');
  }

  /** Parents come first in the graph, so each step finishes when it has had all its input. */
  async finish(): Promise<void> {
    const { lastSteps } = this.#parts.catching;
    await this.#each('finish', (step) => !lastSteps.has(step));
    if (lastSteps.size > 0) await this.#each('finish', (step) => lastSteps.has(step));
    this.#sharing.check();
  }

  async deliver(idle: boolean): Promise<void> {
    const { nodes, emit, settings } = this.#parts;
    for (const [id, { step, name }] of nodes.filter((node) => node.step.isOutput).entries()) {
      const run = this.#runs.get(step);
      if (!run?.deliver) continue;
      this.signal.throwIfAborted();
      const info = { time: this.time, id, name };
      const startedAt = settings.clock.now();
      let failure: Pick<OutputResult, 'error' | 'failureReason'> = {};
      emit('outputOperationStarted', info);
      try {
        await this.vitals.within(name, () => run.deliver!(idle));
      } catch (cause) {
        const error = asMillpondError(cause);
        failure = { error, failureReason: error.message };
        throw error;
      } finally {
        emit('outputOperationCompleted', {
          ...info,
          durationMs: Math.max(0, settings.clock.now() - startedAt),
          ...failure,
        });
      }
    }
  }

  async committed(): Promise<void> {
    await this.#each('committed');
  }

  async #each(phase: 'start' | 'finish' | 'committed', isDue = (_step: Step) => true): Promise<void> {
    for (const [step, run] of this.#runs) {
      if (run[phase] && isDue(step)) await this.vitals.within(this.#names.get(step)!, () => run[phase]!());
    }
  }

  #sourcesOf(steps: readonly Step[]): Node[] {
    const all = feeding(steps);
    return this.#parts.nodes.filter(({ step }) => step.source && all.has(step));
  }

  #outletTo(own: Node, consumers: readonly Consumer[]): Outlet {
    const sharing = this.#sharing;
    const { catching, vitals } = this.#parts;
    const ownMeter = vitals.meter(own.name);
    const send = async (to: readonly Consumer[], records: readonly unknown[], marks?: Marks): Promise<void> => {
      const isShared = sharing.isShared(own.step, records, to.length);
      for (const { node, run, meter, side } of to) {
        meter.recordsIn += records.length;
        const before = vitals.enter(meter);
        await run.push?.(isShared ? sharing.handed(node, records) : records, side, marks);
        vitals.enter(before);
      }
    };
    return {
      catches: catching.catches(own.step),
      reject: (failure) => catching.reject(own, failure),
      countCall() {
        if (catching.letters) catching.letters.otherCalls++;
      },
      push(records, marks) {
        ownMeter.recordsOut += records.length;
        return records.length > 0 || records === NEXT_PARTITION ? send(consumers, records, marks) : Promise.resolve();
      },
      pushView: async (view) => {
        ownMeter.recordsOut += view.count ?? 0;
        for (const { run, meter, side } of consumers) {
          run.takeView?.(view, side);
          if (run.takeView) meter.recordsIn += view.count ?? 0;
        }
        const readers = consumers.filter(({ run }) => !run.takeView);
        if (readers.length === 0) return;
        for await (const chunk of view.chunksAsync()) {
          if (chunk.length > 0) await send(readers, chunk);
          await this.pause();
        }
      },
    };
  }
}
