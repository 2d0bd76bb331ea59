import { backoffMs, failuresInARow } from '../base/backoff.js';
import { sleep } from '../base/clock.js';
import { RETRIES } from '../connectors/remote/patience.js';
import type { MillpondError } from '../errors.js';
import type { Layout } from './layout/layout.js';
import { mayPass, type Patience } from './retry.js';
import { type Change, partsOf, type Slot, type View } from './sharing.js';
import { type TaskParts, TaskRun } from './task-run.js';

export interface HoldingsParts extends TaskParts, Patience {
  /** Has the member join its group again. */
  rejoin(change: Change): void;
  onStarted(run: TaskRun): void;
  onStopped(run: TaskRun, error: MillpondError | undefined): void;
  /** Both stop the member. */
  stop(): void;
  fail(error: MillpondError): void;
}

/** The tasks of one member, kept in step with what its group gives it. */
export class Holdings {
  readonly #parts: HoldingsParts;
  /** Each stays until it has been released to the group. */
  readonly #runs = new Map<Slot, { readonly run: TaskRun; readonly released: Promise<void> }>();
  /** What the group takes this member to hold. */
  readonly #held = new Set<Slot>();
  /** The change that last released each. Only a view that knows of it can give the task back. */
  readonly #releasedBy = new Map<Slot, number>();
  readonly #failures = new Map<Slot, number>();
  #changes = 0;

  constructor(parts: HoldingsParts) {
    this.#parts = parts;
  }

  get runs(): TaskRun[] {
    return [...this.#runs.values()].map(({ run }) => run);
  }

  /** The tasks that have been recovered, and are not stopping. */
  get running(): TaskRun[] {
    return this.runs.filter(({ context }) => context?.job?.isRunning);
  }

  change(change: Change): void {
    this.#changes++;
    this.#parts.rejoin(change);
  }

  /** Gives up what the view does not give. */
  shed({ tasks }: View): void {
    for (const slot of tasks) this.#held.add(slot);
    for (const slot of this.#held) {
      if (tasks.includes(slot)) continue;
      const run = this.#runs.get(slot)?.run;
      if (!run) this.#release(slot);
      else if (!run.isStopping) run.stop(true);
    }
  }

  /** Starts what it gives. Resolves when those run, or have failed. */
  async take({ tasks, changes }: View, layout: Layout): Promise<void> {
    // Opening a task takes it from whoever has it, so two members would do that for ever without the group's word.
    const fresh = tasks.filter((slot) => !this.#runs.has(slot) && changes >= (this.#releasedBy.get(slot) ?? 0));
    const starting = fresh.map(async (slot) => {
      const run = new TaskRun(this.#parts, layout, ...partsOf(slot));
      this.#runs.set(slot, { run, released: this.#watch(slot, run) });
      if (await run.started) this.#parts.onStarted(run);
      else await run.ended;
    });
    await Promise.all(starting);
  }

  async stop(graceful: boolean): Promise<void> {
    const all = [...this.#runs.values()];
    for (const { run } of all) run.stop(graceful);
    await Promise.all(all.map(({ released }) => released));
  }

  async #watch(slot: Slot, run: TaskRun): Promise<void> {
    const { clock, random, signal, onStopped, fail } = this.#parts;
    const startedAt = clock.now();
    const error = await run.ended;
    // A topic or a location that is missing at a task's start is for a person to see to.
    const isFatal = error !== undefined && (!mayPass(error) || error.code === 'NOT_FOUND');
    if (isFatal) fail(error);
    onStopped(run, error);
    if (error && !isFatal) {
      const failures = failuresInARow(this.#failures.get(slot) ?? 0, clock.now() - startedAt);
      this.#failures.set(slot, failures);
      await sleep(clock, backoffMs(RETRIES, failures, random), signal);
    }
    this.#runs.delete(slot);
    const endedByItself = !error && !run.wasStopped;
    // An output has stopped its context, which on one process ends the job.
    if (endedByItself && !this.#parts.once) this.#parts.stop();
    this.#release(slot, endedByItself);
  }

  #release(slot: Slot, isFinished = false): void {
    if (this.#parts.signal.aborted) return;
    this.#held.delete(slot);
    this.change({ released: slot, ...(isFinished && { finished: slot }) });
    this.#releasedBy.set(slot, this.#changes);
  }
}
