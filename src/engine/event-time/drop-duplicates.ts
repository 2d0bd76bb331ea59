import { checkOptions, delaySchema, nameSchema } from '../../base/options.js';
import { Part } from '../../state/timed/layout.js';
import { type KeyedInput, TimedStep } from './timed-step.js';

/** The options of `dropDuplicates`. */
export interface DropDuplicatesOptions {
  /** A key is forgotten once the watermark has passed its first record's time by this many milliseconds. */
  readonly within: number;
  /** What the keys are stored under. Name it in any job that will change. */
  readonly name?: string;
}

export function dropDuplicatesStep(input: KeyedInput, options: unknown): TimedStep {
  const { within, name } = checkOptions(
    'dropDuplicates()',
    { within: delaySchema, name: nameSchema.optional() },
    options,
  );
  return new TimedStep({
    operator: 'dropDuplicates',
    name,
    inputs: [input],
    shape: 'dropDuplicates()',
    check() {},
    lateAdvice:
      ' to tell whether they are duplicates, and passed them on. Raise within, or the delay of withEventTime()',
    begin: (turn) => ({
      take(record, time) {
        const { rows } = turn;
        const draft = rows.open(Part.seen);
        if (rows.state.exists(draft)) return;
        if (time + within < turn.watermark) turn.late(record);
        rows.set(draft, undefined);
        rows.setDeadline(draft, time, within);
        turn.open++;
        turn.emit(record, time);
      },
      fall(draft) {
        turn.rows.state.remove(draft);
        turn.open--;
      },
      // It holds no result back. A flush would only make the next run pass duplicates, and find its records late.
      flushedAt: () => undefined,
    }),
  });
}
