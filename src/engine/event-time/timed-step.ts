import type { Logger } from '../../base/logger.js';
import { counted, preview } from '../../base/text.js';
import type { StepProgress } from '../../checkpoint/records.js';
import { MillpondError } from '../../errors.js';
import type { Draft } from '../../state/drafts.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { type Path, STEP_ROW, TIMED } from '../../state/timed/layout.js';
import { TimedFormat } from '../../state/timed/timed-format.js';
import { type Marks, originAt } from '../marks.js';
import type { Batch, Outlet, ResumeHost, Step, StepRun } from '../step.js';
import { stepFailure, synchronous } from '../step-errors.js';
import { RisingWarning } from './times.js';
import { TimedTurn, type Turn } from './turn.js';

const RECORDS_BETWEEN_PAUSES = 2048;
const NONE_YET = Number.NEGATIVE_INFINITY;

/** Work for one key, which is given as the first item. */
export type KeyWork = readonly [key: unknown, work: () => void];

/** One kind of step at work on a batch. `rows` stands at the key in question. */
export interface Logic {
  take(record: unknown, time: number, side: number): void;
  /** A row is due. It must be removed, or given a later deadline. */
  fall(draft: Draft, path: Path): void;
  /** The time that a flush must reach for this row's sake, if any. */
  flushedAt(draft: Draft, path: Path): number | undefined;
  /** Before any row falls due, and after the last. */
  before?(): Iterable<KeyWork>;
  after?(): Iterable<KeyWork>;
}

/** A stream, and how its records are keyed. */
export interface KeyedInput {
  readonly step: Step;
  readonly keyOf: (record: unknown) => unknown;
}

export interface TimedSpec extends Pick<Step, 'operator' | 'name' | 'adopts' | 'repeats'> {
  readonly inputs: readonly KeyedInput[];
  /** What its rows are gathered for, as a user would write it. They suit no other. */
  readonly shape: string;
  readonly functions?: readonly unknown[];
  /** What waits for the watermark, in the singular. Without it, nothing does that a user would miss. */
  readonly holds?: string;
  /** Completes "... has had 3 records that came too late", unless no record is late for it. */
  readonly lateAdvice?: string;
  /** Throws for a record that it would fail on, if it changes nothing before that. No call then needs undoing. */
  readonly check?: ((record: unknown) => void) | undefined;
  /** How far its results' times may lie behind its watermark. */
  readonly lag?: number;
  /** Brings the rows in line with the code, given what it returned last time. */
  adopt?(host: ResumeHost, before: unknown): Promise<unknown>;
  begin(turn: Turn): Logic;
}

export interface StepRow {
  readonly shape: string;
  readonly watermark: number;
  readonly open: number;
  readonly late: number;
  readonly adopted?: unknown;
  /** The watermark before `reset-time` took it back. */
  readonly reached?: number;
}

/** What the steps of `keyBy` share: records are taken under the old watermark, it moves once, and rows fall due. */
export class TimedStep implements Step {
  readonly keeps = TIMED;
  readonly timing = 'needs';
  readonly operator: string;
  readonly parents: readonly Step[];
  readonly name: string | undefined;
  readonly adopts: Step['adopts'];
  readonly repeats: Step['repeats'];
  readonly traits: readonly unknown[];
  readonly #spec: TimedSpec;
  #state!: KeyedState;
  #logger!: Logger;
  #row!: StepRow;
  #heldBy: string | undefined;
  #isByClock = false;
  #hasSaidStuck = false;
  #unread!: RisingWarning;
  /** Set in each batch, if any step reads the late records. */
  #lateOutlet: Outlet | undefined;

  constructor(spec: TimedSpec) {
    this.operator = spec.operator;
    this.parents = spec.inputs.map(({ step }) => step);
    this.name = spec.name;
    this.adopts = spec.adopts;
    this.repeats = spec.repeats;
    this.traits = [spec.shape, ...spec.inputs.map(({ keyOf }) => keyOf), ...(spec.functions ?? [])];
    this.#spec = spec;
  }

  /** The step whose results are this one's late records. */
  lateStep(): Step {
    return {
      operator: 'late',
      parents: [this],
      repeats: 'anywhere',
      begin: (_batch, _name, out) => {
        this.#lateOutlet = out;
        return {};
      },
    };
  }

  async resume(host: ResumeHost): Promise<void> {
    const { name, state, location, logger } = host;
    const { shape, lateAdvice } = this.#spec;
    state.format = new TimedFormat(name);
    const stored = state.peek(STEP_ROW, true)?.[1] as StepRow | undefined;
    if (stored && stored.shape !== shape && state.size > 1) {
      throw new MillpondError(
        'STATE_MISMATCH',
        `The step ${preview(name)} holds what it gathered in ${location} as ${stored.shape}, and is now ${shape}. Change that back. Or start it empty: give it another { name }, and drop the old one with --drop-state ${name} (the dropState option in code). To have its results first, run the old code with --once --flush.`,
      );
    }
    const adopted = await this.#spec.adopt?.(host, stored?.adopted);
    this.#state = state;
    this.#logger = logger;
    this.#row = { watermark: NONE_YET, open: 0, late: 0, ...stored, shape, adopted };
    this.#unread = new RisingWarning(
      name,
      logger,
      (records) => `${name} has had ${records} that came too late${lateAdvice}.`,
    );
    if (stored) this.save();
  }

  progress(): StepProgress {
    const { watermark, open, late } = this.#row;
    return { ...(watermark > NONE_YET && { watermark }), ...(this.#heldBy && { heldBy: this.#heldBy }), open, late };
  }

  save(): void {
    this.#state.progress = this.progress();
    this.#state.set(this.#state.open(STEP_ROW), this.#row);
  }

  leave(): void {
    const { name, size } = this.#state;
    if (!this.#isByClock && size > 0) this.save();
    if (this.#row.open === 0 || !this.#spec.holds || this.#isByClock) return;
    this.#logger.info(
      { step: name, open: this.#row.open },
      `${name} keeps ${counted(this.#row.open, this.#spec.holds)} for a later run. If the input has ended, add --flush to --once, or call stop({ flush: true }).`,
    );
  }

  close(): void {
    this.#unread?.tell(true);
  }

  begin(batch: Batch, name: string, out: Outlet): StepRun {
    // By the clock it moves through idle batches too, which a restart knows nothing of.
    const watermark = batch.recall(name) ?? this.#row.watermark;
    batch.remember(name, watermark);
    const turn = new TimedTurn(name, this.#state, out, { ...this.#row, watermark });
    const logic = this.#spec.begin(turn);
    let lateCount = 0;
    const send = async (): Promise<void> => {
      const late = turn.lateRecords.splice(0);
      lateCount += late.length;
      await out.push(turn.results.splice(0), { times: turn.times.splice(0) });
      await this.#lateOutlet?.push(late);
      await batch.pause();
    };
    return {
      push: async (records, side, marks) => {
        for (let from = 0; from < records.length; from += RECORDS_BETWEEN_PAUSES) {
          batch.record();
          this.#take(turn, logic, records, from, side, marks, batch.time);
          await send();
        }
      },
      finish: async () => {
        const input = batch.watermarkOf(this.parents);
        turn.watermark = Math.max(
          watermark,
          input.value,
          batch.isFlush ? await flushedTo(turn, logic, batch) : NONE_YET,
        );
        await forEach(logic.before?.(), turn, send);
        if (await fallDue(turn, logic, send)) batch.record();
        await forEach(logic.after?.(), turn, send);
        const lag = this.#spec.lag;
        batch.passOn(this, { ...input, value: lag === undefined ? turn.watermark : Math.floor(turn.watermark) - lag });
        batch.counters.late += lateCount;
        this.#row = {
          ...this.#row,
          watermark: turn.watermark,
          open: turn.open,
          late: this.#row.late + lateCount,
        };
        this.#heldBy = input.heldBy;
        if (!batch.isFlush) this.#isByClock = input.isByClock === true;
        if (!this.#lateOutlet) this.#unread.count += lateCount;
        this.#unread.tell();
        if (input.isStuck) this.#sayStuck(name);
      },
    };
  }

  #take(
    turn: TimedTurn,
    logic: Logic,
    records: readonly unknown[],
    from: number,
    side: number,
    marks: Marks | undefined,
    batchTime: number,
  ): void {
    const { keyOf } = this.#spec.inputs[side]!;
    const check = turn.catches ? this.#spec.check : undefined;
    const times = marks?.times;
    const until = Math.min(records.length, from + RECORDS_BETWEEN_PAUSES);
    for (let at = from; at < until; at++) {
      const record = records[at];
      try {
        if (check) check(record);
        else turn.beginCall();
        turn.rows.use(synchronous(keyOf(record)));
        logic.take(record, times ? times[at]! : batchTime, side);
        turn.keepCall();
      } catch (error) {
        turn.failCall({ record, error, origin: originAt(marks, at) });
      }
    }
  }

  #sayStuck(name: string): void {
    const { holds } = this.#spec;
    if (this.#hasSaidStuck || this.#row.open === 0 || !holds) return;
    this.#hasSaidStuck = true;
    this.#logger.warn(
      { step: name, open: this.#row.open },
      `${name} has ${counted(this.#row.open, holds)} waiting for later records, and ${this.#heldBy} has had none for a minute. Once it has had one, { idleAfter } on withEventTime() lets time go on without them. If the input has ended, flush: run --once --flush, or stop({ flush: true }).`,
    );
  }
}

/** How far a flush must move the watermark. */
async function flushedTo({ rows }: Turn, logic: Logic, batch: Batch): Promise<number> {
  let latest = NONE_YET;
  for (const due = rows.due(Number.MAX_VALUE / 2); await due.turn(); await batch.pause()) {
    for (let draft = due.next(); draft !== undefined; draft = due.next()) {
      latest = Math.max(latest, logic.flushedAt(draft, rows.useDue(due)) ?? latest);
    }
  }
  return latest;
}

/** Resolves to whether any row was due. */
async function fallDue({ name, rows, watermark }: Turn, logic: Logic, send: () => Promise<void>): Promise<boolean> {
  let wasDue = false;
  for (const due = rows.due(watermark); await due.turn(); await send()) {
    try {
      for (let draft = due.next(); draft !== undefined; draft = due.next()) {
        wasDue = true;
        logic.fall(draft, rows.useDue(due));
      }
    } catch (error) {
      throw stepFailure(name, `on the key ${preview(rows.key)}, as its time came`, error);
    }
  }
  return wasDue;
}

async function forEach(
  all: Iterable<KeyWork> | undefined,
  { name, rows }: Turn,
  send: () => Promise<void>,
): Promise<void> {
  let count = 0;
  for (const [key, work] of all ?? []) {
    try {
      rows.use(key);
      work();
    } catch (error) {
      throw stepFailure(name, `on the key ${preview(key)}`, error);
    }
    if (++count % RECORDS_BETWEEN_PAUSES === 0) await send();
  }
  if (count > 0) await send();
}
