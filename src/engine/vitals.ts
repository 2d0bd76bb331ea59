import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { formatDuration, preview, shortened } from '../base/text.js';
import type { DeadLetter } from './failures/dead-letters.js';
import { describeOrigin } from './marks.js';

const RECENT_MAX = 20;
const TEXT_LENGTH_MAX = 600;
/** Work is long after three batch intervals, within these bounds. */
const LONG = { intervals: 3, msMin: 15_000, msMax: 60_000 };

/** A step, or whatever else the job may wait for, since the job's start. */
export class Meter {
  readonly name: string;
  recordsIn = 0;
  recordsOut = 0;
  ms = 0;

  constructor(name: string) {
    this.name = name;
  }
}

interface Work {
  readonly what: string;
  readonly startedAt: number;
}

/** What a running job is doing and has lately met, for the log, the metrics and the dashboard. No result depends on it. */
export class Vitals {
  readonly meters = new Map<string, Meter>();
  /** The newest is last. */
  readonly warnings: { readonly time: number; readonly message: string }[] = [];
  readonly deadLetters: { time: number; step: string; message: string; record: string; origin?: string }[] = [];
  /** The job's own, whose warnings are kept too. */
  readonly logger: Logger;
  readonly longMs: number;
  readonly #timers: Clock;
  readonly #stopwatch: () => number;
  readonly #work = new Map<Work, () => void>();
  #current: Meter | undefined;
  #since = 0;

  constructor(parts: { logger: Logger; timers: Clock; stopwatch: () => number; batchInterval: number }) {
    const { logger, timers, stopwatch, batchInterval } = parts;
    this.#timers = timers;
    this.#stopwatch = stopwatch;
    this.longMs = Math.min(LONG.msMax, Math.max(LONG.msMin, LONG.intervals * batchInterval));
    const at = (level: keyof Logger) => (fields: object, message: string) => {
      const isWarning = level === 'warn' || level === 'error';
      if (isWarning) keep(this.warnings, [{ time: timers.now(), message: shortened(message, TEXT_LENGTH_MAX) }]);
      logger[level](fields, message);
    };
    this.logger = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  }

  /** The name of what the job waits for now. */
  get waitsFor(): string {
    return this.#current?.name ?? 'the checkpoint';
  }

  /** The batch or the stop that has been under way longest. */
  get longest(): { readonly what: string; readonly ms: number } | undefined {
    const [work] = this.#work.keys();
    return work && { what: work.what, ms: this.#stopwatch() - work.startedAt };
  }

  meter(name: string): Meter {
    if (!this.meters.has(name)) this.meters.set(name, new Meter(name));
    return this.meters.get(name)!;
  }

  /** Time counts towards `meter` from now on. Returns the one that it counted towards. */
  enter(meter: Meter | undefined): Meter | undefined {
    const [before, now] = [this.#current, this.#stopwatch()];
    if (before) before.ms += now - this.#since;
    this.#current = meter;
    this.#since = now;
    return before;
  }

  async within<T>(name: string, work: () => T | Promise<T>): Promise<T> {
    const before = this.enter(this.meter(name));
    try {
      return await work();
    } finally {
      this.enter(before);
    }
  }

  /** Warns at growing intervals until the function that it returns is called. Its timer also keeps the process alive. */
  watch(what: string, advice: string): () => void {
    const work = { what, startedAt: this.#stopwatch() };
    const spent = [...this.meters.values()].map(({ ms }) => ms);
    const warnAfter = (waitedMs: number, waitMs: number): void => {
      const warn = (): void => {
        this.enter(this.#current);
        // A function that has kept the thread is no longer the current one by the time that a timer can fire.
        const slowest = [...this.meters.values()].find(({ ms }, rank) => ms - (spent[rank] ?? 0) > waitMs / 2);
        const [step, ms] = [slowest?.name ?? this.waitsFor, waitedMs + waitMs];
        const where = step === this.waitsFor ? `waits for ${step}` : `has spent much of that in ${step}`;
        this.logger.warn({ step, ms }, `${what} has run for ${formatDuration(ms)}, and ${where}. ${advice}`);
        warnAfter(ms, ms);
      };
      this.#work.set(work, this.#timers.schedule(waitMs, warn));
    };
    warnAfter(0, this.longMs);
    return () => {
      this.#work.get(work)?.();
      this.#work.delete(work);
    };
  }

  /** Ends the watches, also that of a batch which was given up and never ends. */
  close(): void {
    for (const cancel of this.#work.values()) cancel();
    this.#work.clear();
  }

  noteDeadLetters(letters: readonly DeadLetter[]): void {
    const shown = letters.slice(-RECENT_MAX).map(({ step, error, record, origin }) => ({
      time: this.#timers.now(),
      step,
      message: shortened(error.message, TEXT_LENGTH_MAX),
      record: preview(record),
      ...(origin && { origin: describeOrigin(origin) }),
    }));
    keep(this.deadLetters, shown);
  }
}

function keep<T>(recent: T[], items: readonly T[]): void {
  recent.splice(0, recent.push(...items) - RECENT_MAX);
}
