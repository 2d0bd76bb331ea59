import { hours, minutes } from '../../base/durations.js';
import { formatDuration } from '../../base/text.js';
import type { Store } from '../../state/store.js';
import type { Settings } from '../settings.js';

/** What clocks and late ticks may differ by without harm. */
const SLACK_MS = { batch: minutes(1), watermark: hours(1) };

/** A stored time that is ahead of the clock. */
export interface Lead {
  /** `undefined` for the batches' time. */
  readonly step: string | undefined;
  readonly ms: number;
  readonly problem: string;
  readonly cure: string;
}

/** Finds the times that are well ahead of the clock, and warns of each at growing intervals. */
export class TimeAhead {
  readonly #store: Store;
  readonly #location: string;
  readonly #settings: Settings;
  readonly #told = new Map<string | undefined, { readonly at: number; readonly waitMs: number }>();

  /** A task's times are reset with its cluster's. */
  constructor(store: Store, settings: Settings, isTask: boolean) {
    this.#location = isTask ? store.location.replace(/[\\/]tasks[\\/][^\\/]+$/, '') : store.location;
    this.#store = store;
    this.#settings = settings;
  }

  leads(batchTime: number): Lead[] {
    const { clock, systemTime } = this.#settings;
    const now = clock.now();
    const lead = (step: string | undefined, ms: number, what: string, harm: string): Lead => {
      const cure = `If the clock is right, stop the job and run \`millpond reset-time ${this.#location}\`.`;
      return { step, ms, cure, problem: `${what} is ${formatDuration(ms)} ahead of the clock, so ${harm}.` };
    };
    if (batchTime - now > SLACK_MS.batch) {
      return [
        lead(
          undefined,
          batchTime - now,
          "The batches' time",
          'windows and timeouts stand still until the clock gets there',
        ),
      ];
    }
    const leads: Lead[] = [];
    for (const { name, eventTime, progress } of this.#store.catalog.states.values()) {
      const time = eventTime ?? progress?.watermark;
      // A test's clock may well be behind its records.
      const ms = time === undefined ? 0 : time - Math.max(now, systemTime());
      if (ms > SLACK_MS.watermark)
        leads.push(lead(name, ms, `The watermark of ${name}`, "today's records are late for it"));
    }
    return leads;
  }

  tell(batchTime: number): void {
    const { clock, logger } = this.#settings;
    for (const { step, ms, problem, cure } of this.leads(batchTime)) {
      const [told, at] = [this.#told.get(step), clock.now()];
      if (told && Math.abs(at - told.at) < told.waitMs) continue;
      this.#told.set(step, { at, waitMs: told ? 2 * told.waitMs : minutes(5) });
      logger.warn({ step, aheadMs: ms }, `${problem} ${cure}`);
    }
  }
}
