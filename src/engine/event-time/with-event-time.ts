import { hours, minutes } from '../../base/durations.js';
import { checkOptions, delaySchema, durationSchema, nameSchema } from '../../base/options.js';
import { preview } from '../../base/text.js';
import type { StepProgress } from '../../checkpoint/records.js';
import { MillpondError } from '../../errors.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { eachPage } from '../../state/table.js';
import { checkFunction } from '../arguments.js';
import { handleBadRecord, type OnBadRecord, onBadRecordSchema } from '../bad-records.js';
import { laneAt, type Marks, marksWithout, originAt } from '../marks.js';
import type { LaneTime } from '../source.js';
import { NEXT_PARTITION } from '../stateless/operators.js';
import type { Batch, Outlet, ResumeHost, Step, StepRun } from '../step.js';
import { synchronous } from '../step-errors.js';
import { aheadWarning, asTime, maxAheadSchema, type RisingWarning } from './times.js';

/** The kind of its state: the row `'time'`, and one under `[source, lane]` for each lane that has input left. */
export const WATERMARK = 'watermark';
export const TIME_ROW = 'time';
const NONE_YET = Number.NEGATIVE_INFINITY;
/** After this long without a record, a watermark that cannot go on by itself counts as stuck. */
const STUCK_MS = minutes(1);

/** The options of `withEventTime`. */
export interface WithEventTimeOptions {
  /** How far out of order records may come: the watermark stays this far behind the greatest time. 0 by default. */
  readonly delay?: number;
  /** Once no record has come for this long, and none waits, the watermark goes on at the clock's pace. */
  readonly idleAfter?: number;
  /** A time further ahead of its batch's does not move the watermark. A day by default, and off under your own clock. */
  readonly maxAhead?: number;
  /** What the watermark is stored and shown under. */
  readonly name?: string;
  /** For a record whose time is not a finite number or a valid `Date`. `'fail'` by default. */
  readonly onBadRecord?: OnBadRecord;
}

const optionsShape = {
  delay: delaySchema.default(0),
  idleAfter: durationSchema.optional(),
  maxAhead: maxAheadSchema.optional(),
  name: nameSchema.optional(),
  onBadRecord: onBadRecordSchema.default('fail'),
};

/** Gives each record a time, and works out the watermark. */
export class EventTimeStep implements Step {
  readonly operator = 'withEventTime';
  readonly keeps = WATERMARK;
  readonly timing = 'gives';
  readonly parents: readonly Step[];
  readonly name: string | undefined;
  readonly traits: readonly unknown[];
  readonly #of: (record: unknown) => unknown;
  readonly #options: WithEventTimeOptions & { readonly delay: number; readonly onBadRecord: OnBadRecord };
  /** By source and lane: the greatest time. */
  readonly #lanes = new Map<string, Map<string, number>>();
  #state!: KeyedState;
  #ahead!: RisingWarning;
  #lastAhead = 0;
  #greatest = NONE_YET;
  #watermark = NONE_YET;
  #heldBy: string | undefined;
  /** The times of the last batch, and of the last in this run that had or left input. */
  #quiet: { readonly since: number; readonly until: number } | undefined;
  /** The lanes whose rows are out of date. */
  readonly #unsaved = new Map<string, Set<string>>();

  constructor(parent: Step, of: unknown, options: unknown) {
    this.#of = checkFunction('withEventTime', of) as (record: unknown) => unknown;
    this.#options = checkOptions('withEventTime()', optionsShape, options);
    this.parents = [parent];
    this.name = this.#options.name;
    this.traits = [of];
  }

  async resume({ name, state, logger }: ResumeHost): Promise<void> {
    this.#state = state;
    this.#ahead = aheadWarning(name, logger, () => this.#lastAhead);
    for await (const page of eachPage(state.entries())) {
      for (const [key, value] of page as [string | string[], number & number[]][]) {
        if (key === TIME_ROW) [this.#greatest, this.#watermark] = value as number[] as [number, number];
        else this.#lanesOf(key[0]!).set(key[1]!, value);
      }
    }
  }

  laneTimes(source: string): LaneTime {
    return (lane) => this.#lanes.get(source)?.get(lane) ?? NONE_YET;
  }

  progress(): StepProgress {
    return {
      ...(this.#watermark > NONE_YET && { watermark: this.#watermark }),
      ...(this.#heldBy && { heldBy: this.#heldBy }),
    };
  }

  save(): void {
    const state = this.#state;
    for (const [source, lanes] of this.#unsaved) {
      for (const lane of lanes) {
        const [draft, time] = [state.open([source, lane]), this.#lanesOf(source).get(lane)];
        if (time === undefined) state.remove(draft);
        else state.set(draft, time);
      }
    }
    this.#unsaved.clear();
    state.progress = this.progress();
    if (this.#greatest > NONE_YET) state.set(state.open(TIME_ROW), [this.#greatest, this.#watermark]);
  }

  leave(): void {
    this.save();
  }

  begin(batch: Batch, name: string, out: Outlet): StepRun {
    const { maxAhead = batch.hasOwnClock ? Number.POSITIVE_INFINITY : hours(24) } = this.#options;
    const sources = [...batch.waitingLanes(this).keys()];
    // Past a step that gathers, a record's lane is known only if there is one source, and that is one lane.
    const unmarked: Marks = { source: sources.length === 1 ? sources[0] : undefined };
    let hasRecords = false;
    return {
      push: (records, _side, marks) => {
        if (records === NEXT_PARTITION) return out.push(records);
        hasRecords = true;
        const { kept, timed } = this.#timed(records, marks?.source ? marks : unmarked, batch, name, out);
        this.#note(timed, batch.time + maxAhead);
        return out.push(kept, timed);
      },
      finish: async () => this.#advance(batch, name, hasRecords),
    };
  }

  #timed(records: readonly unknown[], marks: Marks, batch: Batch, name: string, out: Outlet) {
    const times: number[] = [];
    const left: number[] = [];
    for (let at = 0; at < records.length; at++) {
      const record = records[at];
      try {
        const given = synchronous(this.#of(record));
        const time = asTime(given);
        if (time === undefined) {
          handleBadRecord(this.#options.onBadRecord, { step: name, error: badTime(given), record }, batch.counters);
          left.push(at);
        } else times.push(time);
      } catch (error) {
        out.reject({ record, error, origin: originAt(marks, at) });
        left.push(at);
      }
    }
    const timed: Marks = { ...marksWithout(marks, records.length, left), times };
    const isLeft = new Set(left);
    return { kept: left.length > 0 ? records.filter((_, at) => !isLeft.has(at)) : records, timed };
  }

  #note(marks: Marks, limit: number): void {
    const { source, times } = marks;
    const lanes = source === undefined ? undefined : this.#lanesOf(source);
    let lane: string | undefined;
    let greatest = NONE_YET;
    const endRun = (): void => {
      this.#greatest = Math.max(this.#greatest, greatest);
      if (!lanes || lane === undefined || greatest <= (lanes.get(lane) ?? NONE_YET)) return;
      lanes.set(lane, greatest);
      this.#touch(source!, lane);
    };
    for (let at = 0; at < times!.length; at++) {
      const [time, own] = [times![at]!, laneAt(marks, at)];
      if (own !== lane) {
        endRun();
        lane = own;
        greatest = NONE_YET;
      }
      if (time <= limit) greatest = Math.max(greatest, time);
      else {
        this.#ahead.count++;
        this.#lastAhead = time;
      }
    }
    endRun();
  }

  /** Moves the watermark, once for the batch. */
  #advance(batch: Batch, name: string, hasRecords: boolean): void {
    const { delay, idleAfter } = this.#options;
    const { time } = batch;
    const { bound, heldBy, isWaiting } = batch.replayed
      ? { bound: NONE_YET, heldBy: undefined, isWaiting: true }
      : this.#bound(batch);
    const quiet = hasRecords || isWaiting || !this.#quiet ? { since: time, until: time } : this.#quiet;
    const idleMs = idleAfter === undefined ? 0 : Math.max(0, time - Math.max(quiet.until, quiet.since + idleAfter));
    this.#quiet = { since: quiet.since, until: time };
    // It depends on what was left unread and on the clock, which a batch that is run again cannot know.
    this.#watermark = batch.recall(name) ?? Math.max(this.#watermark + idleMs, bound - delay);
    batch.remember(name, this.#watermark);
    this.#heldBy = heldBy;
    this.#ahead.tell();
    const isStuck = time - quiet.since >= STUCK_MS && (idleAfter === undefined || this.#watermark === NONE_YET);
    batch.passOn(this, { value: this.#watermark, heldBy: heldBy ?? name, isStuck });
  }

  /** The least time of any lane with input left. The others are forgotten, unless nothing was read. */
  #bound(batch: Batch): { bound: number; heldBy: string | undefined; isWaiting: boolean } {
    const found = { bound: this.#greatest, heldBy: undefined as string | undefined, isWaiting: false };
    for (const [source, waiting] of batch.waitingLanes(this)) {
      const lanes = this.#lanesOf(source);
      for (const lane of waiting) {
        const time = lanes.get(lane) ?? NONE_YET;
        found.isWaiting = true;
        if (time < found.bound) Object.assign(found, { bound: time, heldBy: lane ? `${source}: ${lane}` : source });
      }
      const kept = new Set(waiting);
      for (const lane of kept.has('') ? [] : lanes.keys()) {
        if (!kept.has(lane) && lanes.delete(lane)) this.#touch(source, lane);
      }
    }
    return found;
  }

  #lanesOf(source: string): Map<string, number> {
    if (!this.#lanes.has(source)) this.#lanes.set(source, new Map());
    return this.#lanes.get(source)!;
  }

  #touch(source: string, lane: string): void {
    if (!this.#unsaved.has(source)) this.#unsaved.set(source, new Set());
    this.#unsaved.get(source)!.add(lane);
  }
}

function badTime(given: unknown): MillpondError {
  const advice = typeof given === 'string' ? 'Convert it, with Date.parse() or Number()' : 'Mend the function';
  return new MillpondError(
    'BAD_RECORD',
    `Its event time is ${preview(given)}, and must be epoch milliseconds or a valid Date. ${advice}, or set onBadRecord to 'skip'.`,
  );
}
