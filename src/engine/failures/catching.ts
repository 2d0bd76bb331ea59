import { type BadRecord, handleBadRecord, type OnBadRecord } from '../bad-records.js';
import type { Counters } from '../counters.js';
import { afterDeadLetters, type Node } from '../graph.js';
import type { Failure, Step } from '../step.js';
import { DeadLetterStep, errorOf, faultOf, isRecordsFault, letterOf, withWayOn } from './dead-letters.js';

/** Decides what becomes of each record that fails in one job: a dead letter, or the error that stops it. */
export class Catching {
  readonly letters: DeadLetterStep | undefined;
  /** They finish after all other steps. */
  readonly lastSteps: ReadonlySet<Step>;
  readonly #counters: Counters;

  constructor(nodes: readonly Node[], counters: Counters) {
    this.letters = nodes.map(({ step }) => step).find((step) => step instanceof DeadLetterStep);
    this.lastSteps = afterDeadLetters(nodes);
    if (this.letters) this.letters.isRead = this.lastSteps.size > 1;
    this.#counters = counters;
  }

  catches(step: Step): boolean {
    return this.letters !== undefined && !this.lastSteps.has(step);
  }

  reject({ step, name }: Node, failure: Failure): void {
    const { record, error, origin, isEarlier } = failure;
    const own = failure.step ?? name;
    if (!this.catches(step) || !isRecordsFault(error)) throw errorOf(own, failure, !this.letters);
    this.letters!.add({ step: own, error: faultOf(error), record, origin }, isEarlier);
  }

  /** For input that a source cannot make a record of. A policy of its own comes first. */
  onBad(policy: OnBadRecord, bad: BadRecord): void {
    if (policy !== 'fail' || !('record' in bad)) handleBadRecord(policy, bad, this.#counters);
    else if (this.letters) this.letters.add(letterOf(bad));
    else throw withWayOn(bad.error);
  }
}
