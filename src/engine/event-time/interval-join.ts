import { checkOptions, nameSchema, oneOf, wholeNumber } from '../../base/options.js';
import { copyValue } from '../../codec/copy.js';
import { MillpondError } from '../../errors.js';
import { NEVER } from '../../state/deadlines.js';
import type { Draft } from '../../state/drafts.js';
import { type Codec, Format, formatOptionsShape } from '../../state/format.js';
import { Part, type Path } from '../../state/timed/layout.js';
import { RowList } from '../../state/timed/row-list.js';
import { type KeyedInput, type Logic, TimedStep } from './timed-step.js';
import type { Turn } from './turn.js';

/** The options of `intervalJoin`. */
export interface IntervalJoinOptions<Outer extends JoinSide | undefined = JoinSide | undefined> {
  /** A right record matches if its time is from `lower` to `upper` milliseconds after the left's, both included. */
  readonly lower: number;
  readonly upper: number;
  /** Also emits the records of that side, or of both, that have found no partner in time. */
  readonly outer?: Outer;
  /** What the waiting records are stored under. Name it in any job that will change. */
  readonly name?: string;
  /** For records of either side that the store cannot hold as they are, such as class instances. */
  readonly codec?: Codec<unknown>;
}

/** Whose records an outer join emits without a partner. */
export type JoinSide = 'left' | 'right' | 'full';

/** Two records that match or, in an outer join, one alone. */
export interface JoinResult<K, Left, Right, Outer extends JoinSide | undefined = undefined> {
  key: K;
  left: Outer extends 'right' | 'full' ? Left | undefined : Left;
  right: Outer extends 'left' | 'full' ? Right | undefined : Right;
}

const boundSchema = wholeNumber('a whole number of milliseconds, which may be 0 or less', Number.MIN_SAFE_INTEGER);
const optionsShape = {
  lower: boundSchema,
  upper: boundSchema,
  outer: oneOf('left', 'right', 'full').optional(),
  name: nameSchema.optional(),
  codec: formatOptionsShape.codec,
};

/** One side's rules. Its partners lie from `from` to `to` after its own time. */
interface Side {
  readonly part: number;
  readonly from: number;
  readonly to: number;
  readonly isOuter: boolean;
}

/** Follows a record's path in the row that shows it to have no partner yet. */
const UNMATCHED = 1;

export function intervalJoinStep(left: KeyedInput, right: KeyedInput, options: unknown): TimedStep {
  const { lower, upper, outer, name, codec } = checkOptions('intervalJoin()', optionsShape, options);
  if (lower > upper) {
    const problem = `The lower bound of intervalJoin() is ${lower}, above its upper bound of ${upper}, so nothing could match`;
    throw new MillpondError('INVALID_ARGUMENT', `${problem}. Swap them.`);
  }
  const sides: Side[] = [
    { part: Part.left, from: lower, to: upper, isOuter: outer === 'left' || outer === 'full' },
    { part: Part.right, from: -upper, to: -lower, isOuter: outer === 'right' || outer === 'full' },
  ];
  return new TimedStep({
    operator: 'intervalJoin',
    name,
    inputs: [left, right],
    repeats: 'in a row',
    // It copies a record before it changes anything.
    check() {},
    shape: `intervalJoin({ lower: ${lower}, upper: ${upper}${outer ? `, outer: '${outer}'` : ''} })`,
    holds: outer && 'record',
    lateAdvice: ' to be joined, and left them out. Raise the delay of withEventTime(), or read its .late stream',
    // A record without a partner comes out once its interval has passed, with its own time.
    lag: Math.max(0, ...sides.filter(({ isOuter }) => isOuter).map(({ to }) => to)),
    begin: (turn) => new IntervalJoin(turn, sides, new Format(turn.name, { codec })),
  });
}

/** A key's records wait in lists, one for each stretch of time, so that a new one meets few that it does not match. */
class IntervalJoin implements Logic {
  readonly #turn: Turn;
  readonly #sides: readonly Side[];
  readonly #format: Format;
  readonly #stretchMs: number;

  constructor(turn: Turn, sides: readonly Side[], format: Format) {
    this.#turn = turn;
    this.#sides = sides;
    this.#format = format;
    this.#stretchMs = Math.ceil((sides[0]!.to - sides[0]!.from + 1) / 2);
  }

  take(record: unknown, time: number, side: number): void {
    const turn = this.#turn;
    const { rows } = turn;
    if (time < turn.watermark) {
      turn.late(record);
      return;
    }
    const [own, other] = [this.#sides[side]!, this.#sides[1 - side]!];
    const kept = this.#copy(record);
    let isMatched = false;
    for (let stretch = this.#stretchOf(time + own.from); stretch <= this.#stretchOf(time + own.to); stretch++) {
      const list = new RowList(rows, other.part, stretch);
      for (const index of list.indexes()) {
        const draft = list.open(index);
        const otherTime = rows.state.time(draft);
        if (otherTime < time + own.from || otherTime > time + own.to) continue;
        isMatched = true;
        this.#emit(side, record, this.#copy(rows.get(draft, this.#format)), Math.max(time, otherTime));
        if (other.isOuter) this.#unmark(other.part, stretch, index);
      }
    }
    const stretch = this.#stretchOf(time);
    const list = new RowList(rows, own.part, stretch);
    const index = list.add();
    const draft = list.open(index);
    rows.set(draft, kept, this.#format);
    // A partner that is on time may still come while the watermark is at the bound.
    rows.setDeadline(draft, time, Math.floor(time + own.to) + 1 - time);
    if (own.isOuter && !isMatched) rows.set(rows.open(own.part, stretch, index, UNMATCHED), undefined);
    turn.open++;
  }

  fall(draft: Draft, path: Path): void {
    const { rows } = this.#turn;
    const [part, stretch, index] = path as [number, number, number];
    const side = part === Part.left ? 0 : 1;
    if (this.#sides[side]!.isOuter && this.#unmark(part, stretch, index)) {
      this.#emit(side, rows.get(draft, this.#format), undefined, rows.state.time(draft));
    }
    new RowList(rows, part, stretch).remove(index);
    this.#turn.open--;
  }

  flushedAt(draft: Draft): number {
    return this.#turn.rows.state.deadline(draft, NEVER);
  }

  #stretchOf(time: number): number {
    return Math.floor(time / this.#stretchMs);
  }

  /** Whether the record was without a partner. */
  #unmark(part: number, stretch: number, index: number): boolean {
    const { rows } = this.#turn;
    const draft = rows.find(part, stretch, index, UNMATCHED);
    if (draft !== undefined) rows.state.remove(draft);
    return draft !== undefined;
  }

  #emit(side: number, record: unknown, partner: unknown, time: number): void {
    const [left, right] = side === 0 ? [record, partner] : [partner, record];
    this.#turn.emit({ key: copyValue(this.#turn.rows.key), left, right }, time);
  }

  /** So that a later step which changes a result changes nothing that waits here. */
  #copy(record: unknown): unknown {
    try {
      return this.#format.copy(record);
    } catch (error) {
      throw this.#format.explain(error, this.#turn.rows.key);
    }
  }
}
