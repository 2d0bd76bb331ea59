import { preview } from '../base/text.js';
import type { StepProgress } from '../checkpoint/records.js';
import { MillpondError } from '../errors.js';
import { KEYED } from '../state/store.js';
import { TIMED } from '../state/timed/layout.js';
import type { Environment } from './environment.js';
import { DeadLetterStep } from './failures/dead-letters.js';
import type { Step } from './step.js';

/** A step that will run, with the name that it runs under. */
export interface Node {
  readonly step: Step;
  readonly name: string;
  /** The step's own, except in a task, where a hop may stand in for one. */
  readonly parents: readonly Step[];
}

/** Whether something is stored under the step's name: its state, or its source's records and ranges. */
export function isStored({ keeps, source }: Step): boolean {
  return keeps !== undefined || source !== undefined;
}

/** Whether a state of this kind is one that users fill and read. */
export function isUsersKind(kind: string | undefined): boolean {
  return kind === KEYED || kind === TIMED;
}

/** By name, for the steps that have a watermark. */
export function progressOf(nodes: readonly Node[]): Record<string, StepProgress> {
  return Object.fromEntries(nodes.flatMap(({ step, name }) => (step.progress ? [[name, step.progress()]] : [])));
}

/** These steps, and all that feed them. */
export function feeding(steps: readonly Step[]): Set<Step> {
  const all = new Set(steps);
  for (const step of all) for (const parent of step.parents) all.add(parent);
  return all;
}

/** The stream of dead letters, and all that it feeds. Their own failures stop the job, and they finish last. */
export function afterDeadLetters(nodes: readonly Node[]): Set<Step> {
  const after = new Set<Step>();
  for (const { step, parents } of nodes) {
    if (step instanceof DeadLetterStep || parents.some((parent) => after.has(parent))) after.add(step);
  }
  return after;
}

/** The steps of a job as they are defined, parents first. */
export class Graph {
  readonly environment: Environment;
  readonly batchInterval: number;
  readonly #steps: Step[] = [];
  readonly #slides = new Map<Step, number | undefined>();
  #isFixed = false;

  constructor(environment: Environment, batchInterval: number) {
    this.environment = environment;
    this.batchInterval = batchInterval;
  }

  add(step: Step): Step {
    if (this.#isFixed) {
      throw new MillpondError(
        'INVALID_CALL',
        `${step.operator}() was called after the job had started or stopped. Define every stream before start().`,
      );
    }
    if (step.destination !== undefined && this.#steps.some((other) => other.destination === step.destination)) {
      const advice = step.clashAdvice ?? "so one would replace the other's files. Give each its own prefix or suffix";
      throw new MillpondError('INVALID_JOB', `Two outputs save to ${step.destination}, ${advice}.`);
    }
    this.#steps.push(step);
    const inherited = step.parents.map((parent) => this.slideOf(parent));
    this.#slides.set(step, step.slide ?? (inherited.includes(undefined) ? undefined : inherited[0]));
    return step;
  }

  /** The time between the batches of a step's stream, or `undefined` if it has one in every batch of the job. */
  slideOf(step: Step): number | undefined {
    return this.#slides.get(step);
  }

  /** Refuses further steps. */
  fix(): void {
    this.#isFixed = true;
  }

  /** The steps that have an effect, named and checked. */
  compile(isDurable: boolean): Node[] {
    if (!this.#steps.some((step) => step.isOutput)) {
      throw new MillpondError(
        'INVALID_JOB',
        'The job has no output. End a stream with print(), foreachRDD() or saveAsTextFiles().',
      );
    }
    // State is an effect too: left out, it would miss the records that other branches use up.
    const live = feeding(
      this.#steps.filter((step) => step.isOutput || isUsersKind(step.keeps) || step instanceof DeadLetterStep),
    );
    const steps = this.#steps.filter((step) => live.has(step));
    if (isDurable) refuseUnnamedTwins(steps);
    const nodes = nameSteps(steps);
    refuseLostTimes(nodes);
    return nodes;
  }
}

function refuseLostTimes(nodes: readonly Node[]): void {
  /** For each step behind a `withEventTime`: the step at which its times were lost, or `undefined` if it has them. */
  const lostAt = new Map<Step, string | undefined>();
  for (const { step, name, parents } of nodes) {
    const lost = parents.map((parent) => lostAt.get(parent)).find((each) => each !== undefined);
    if (step.timing === 'needs' && lost !== undefined) {
      throw new MillpondError(
        'INVALID_JOB',
        `The keyBy() of ${name} comes after ${lost}, whose results have no event time. Call withEventTime() again after that step.`,
      );
    }
    if (step.timing === 'gives') lostAt.set(step, undefined);
    else if (parents.some((parent) => lostAt.has(parent))) lostAt.set(step, lost ?? (step.timing ? undefined : name));
  }
}

function refuseUnnamedTwins(steps: Step[]): void {
  const operators = steps.filter((step) => step.keeps === KEYED && !step.name).map((step) => step.operator);
  const twin = operators.find((operator, rank) => operators.indexOf(operator) !== rank);
  if (twin === undefined) return;
  throw new MillpondError(
    'INVALID_JOB',
    `The job has several ${twin} steps without a name, so their states could swap unseen when the code changes. Give each a name, as in { name: 'counts' }. The state of an earlier unnamed step is kept by the name '${twin}-1'.`,
  );
}

function nameSteps(steps: Step[]): Node[] {
  const taken = new Set<string>();
  for (const { name } of steps) {
    if (name === undefined) continue;
    if (taken.has(name)) throw new MillpondError('INVALID_JOB', `Two steps are named ${preview(name)}. Rename one.`);
    taken.add(name);
  }
  return steps.map((step) => {
    const { parents } = step;
    if (step.name !== undefined) return { step, name: step.name, parents };
    let rank = 1;
    while (taken.has(`${step.operator}-${rank}`)) rank++;
    taken.add(`${step.operator}-${rank}`);
    return { step, name: `${step.operator}-${rank}`, parents };
  });
}
