import { checkArgument, checkOptions, delaySchema, expecting, nameSchema, oneOf } from '../../../base/options.js';
import { MillpondError } from '../../../errors.js';
import { type Codec, Format, formatOptionsShape } from '../../../state/format.js';
import { aggregatorSchema, natureOf } from '../aggregators/aggregator.js';
import { type KeyedInput, TimedStep } from '../timed-step.js';
import type { Turn } from '../turn.js';
import { Calendar } from './calendar.js';
import { PaneWindows } from './pane-windows.js';
import { TimeWindow } from './shapes.js';
import { Totals } from './totals.js';
import { CalendarWindows, GridWindows, SessionWindows } from './whole-windows.js';
import type { Windowing } from './windowing.js';

/** Without `merge`, each of them costs the record a row. */
const UNMERGED_WINDOWS_MAX = 10_000;

/** The options of `aggregate`. */
export interface AggregateOptions<Total = unknown> {
  /** What the open windows are stored under. Name it in any job that will change. */
  readonly name?: string;
  /** For how long a closed window still takes records, and is emitted again. 0 by default. */
  readonly allowedLateness?: number;
  /** With `'updates'`, each open window that a batch has changed is emitted too. `'final'` by default. */
  readonly emit?: 'final' | 'updates';
  /** For totals that the store cannot hold as they are, such as class instances. */
  readonly codec?: Codec<Total>;
}

/** One key's window, from `start` up to but not including `end`. */
export interface WindowResult<K, V> {
  key: K;
  start: number;
  end: number;
  value: V;
  /** False for the running value of a window that is still open. */
  final: boolean;
}

const optionsShape = {
  name: nameSchema.optional(),
  allowedLateness: delaySchema.default(0),
  emit: oneOf('final', 'updates').default('final'),
  codec: formatOptionsShape.codec,
};
const windowSchema = expecting<TimeWindow>(
  'a window, such as tumbling(minutes(1))',
  (value) => value instanceof TimeWindow,
);

export function aggregateStep(input: KeyedInput, window: unknown, given: unknown, options: unknown): TimedStep {
  const { rule, description } = checkArgument('The first argument of aggregate()', windowSchema, window);
  const aggregator = checkArgument('The second argument of aggregate()', aggregatorSchema, given);
  const { name, allowedLateness, emit, codec } = checkOptions('aggregate()', optionsShape, options);
  const { shape, isOwn, check } = natureOf(aggregator);
  const windowsPerRecord = 'slide' in rule ? rule.size / rule.slide : 1;
  if (!aggregator.merge && ('gap' in rule || windowsPerRecord > UNMERGED_WINDOWS_MAX)) {
    const reason =
      'gap' in rule ? 'a record can join two sessions' : `a record is in over ${UNMERGED_WINDOWS_MAX} windows`;
    throw new MillpondError(
      'INVALID_ARGUMENT',
      `${description} needs an aggregator with merge(a, b), since ${reason}. Add one.`,
    );
  }
  const hasPanes = windowsPerRecord > 1 && aggregator.merge !== undefined;
  const rules = { allowedLateness, emitsUpdates: emit === 'updates' };
  const begin = (turn: Turn): Windowing => {
    const totals = new Totals(turn.rows, aggregator, new Format(turn.name, { codec }));
    if (rule instanceof Calendar) return new CalendarWindows(turn, totals, rules, rule);
    if ('gap' in rule) return new SessionWindows(turn, totals, rules, rule.gap);
    return hasPanes ? new PaneWindows(turn, totals, rules, rule) : new GridWindows(turn, totals, rules, rule, !isOwn);
  };
  return new TimedStep({
    operator: 'aggregate',
    name,
    inputs: [input],
    adopts: isOwn ? undefined : 'records',
    shape: `${description} of ${shape}${windowsPerRecord > 1 && !hasPanes ? ' without merge' : ''}`,
    functions: [aggregator.add],
    check: codec ? undefined : check,
    holds: 'open window',
    lateAdvice: ` for any window${windowsPerRecord < 1 ? ' or fell between two' : ''}, and left them out. Raise the delay of withEventTime() or allowedLateness, or read its .late stream`,
    lag: 0,
    begin,
  });
}
