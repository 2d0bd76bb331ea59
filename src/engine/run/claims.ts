/** Matches what is stored to the steps of the code that is starting. Nothing is attached wrongly or dropped unasked. */
import type { Logger } from '../../base/logger.js';
import { counted, preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { KEYED, type Store } from '../../state/store.js';
import { WATERMARK } from '../event-time/with-event-time.js';
import { DeadLetterStep, LOGGED_LETTERS } from '../failures/dead-letters.js';
import { isStored, type Node } from '../graph.js';
import type { Step } from '../step.js';
import type { Task } from '../task.js';
import type { JobRecord, Plan } from './job-records.js';
import { formerName, lookalikes, traitsOf } from './traits.js';

export interface Stored {
  readonly job?: JobRecord | undefined;
  readonly plan?: Plan | undefined;
}

export function unnamedSteps(nodes: readonly Node[]): JobRecord['unnamed'] {
  return new Map(
    nodes.filter(({ step }) => isStored(step) && !step.name).map(({ step, name }) => [name, step.operator]),
  );
}

/** `job` with what it is to know of the unnamed steps among `nodes`. */
export function withRanks({ traits: _, ...job }: JobRecord, nodes: readonly Node[]): JobRecord {
  const traits = traitsOf(nodes);
  return { ...job, unnamed: unnamedSteps(nodes), ...(traits.size > 0 && { traits }) };
}

/** Throws `STATE_MISMATCH` if an unnamed step has taken another's place in the code, unless both are empty. */
export function checkPlaces(
  location: string,
  job: JobRecord | undefined,
  nodes: readonly Node[],
  holds: (name: string) => boolean,
): void {
  const now = traitsOf(nodes);
  for (const { name, step } of job?.traits ? nodes : []) {
    const former = formerName(name, now, job!.traits!);
    if (former === undefined || job!.unnamed.get(former) !== step.operator || !(holds(name) || holds(former))) continue;
    throw new MillpondError(
      'STATE_MISMATCH',
      `The unnamed ${step.operator} steps of this job have changed places since ${location} was written: the one that is now ${preview(name)} was ${preview(former)}, and would get another's state. Put them back in their order, or give that step { name: ${preview(former)} } and each of the others its old name too.`,
    );
  }
}

export function warnOfLookalikes(nodes: readonly Node[], logger: Logger): void {
  const names = nodes.filter(({ step }) => step.keeps !== undefined).map(({ name }) => name);
  const alike = lookalikes(traitsOf(nodes), names);
  if (alike.length === 0) return;
  logger.warn(
    { steps: alike },
    `Nothing but their order in the code tells ${alike.join(' from ')}, so their states would swap unseen if that changed. Give each the name that it has now, as in { name: ${preview(alike[0])} }.`,
  );
}

/** Throws `STATE_MISMATCH` if the names that are given by rank may have come to mean other steps. */
function checkRanks(location: string, job: JobRecord | undefined, nodes: readonly Node[]): void {
  const claims = claimsOf(nodes);
  const unnamed = unnamedSteps(nodes);
  for (const operator of new Set(unnamed.values())) {
    const namesIn = (steps: JobRecord['unnamed']): string[] =>
      [...steps].filter(([, of]) => of === operator).map(([name]) => name);
    const before = namesIn(job?.unnamed ?? new Map()).filter((name) => !claims.get(name)?.name);
    const now = namesIn(unnamed);
    if (before.length === 0 || before.join() === now.join()) continue;
    throw new MillpondError(
      'STATE_MISMATCH',
      `${location} was written by a job with ${counted(before.length, `unnamed ${operator} step`)}, and this one has ${now.length}, so it is not clear which is which. Give each a { name }. An earlier step keeps what it stored under its old name: ${before.map(preview).join(', ')}.`,
    );
  }
}

/** `holding` is as in "3 keys". `step` is one that has the name, and is of another kind. */
export function unclaimedError(location: string, name: string, holding: string, step?: Step): MillpondError {
  const advice = step
    ? `and the ${step.operator} step of that name is of another kind. Rename that step.`
    : `which no step of this job claims. Give the step that should have it { name: ${preview(name)} }, or drop it for good with --drop-state ${name} (the dropState option in code).`;
  return new MillpondError('STATE_MISMATCH', `${location} holds ${holding} under the name ${preview(name)}, ${advice}`);
}

/** Throws `STATE_MISMATCH`, or returns the stored states to drop. */
export function checkClaims(
  store: Pick<Store, 'location' | 'catalog' | 'received'>,
  stored: Stored,
  nodes: readonly Node[],
  drop: readonly string[],
  task?: Task,
): string[] {
  checkRanks(store.location, stored.job, nodes);
  const waiting = store.received.waitingRecords();
  const holds = (name: string): boolean =>
    (store.catalog.states.get(name)?.keys ?? 0) > 0 || waiting.has(name) || (stored.plan?.ranges.has(name) ?? false);
  checkPlaces(store.location, stored.job, nodes, holds);
  const claims = claimsOf(nodes);
  const checkClaimed = (name: string, holding: string, fits: boolean): void => {
    if (fits || (drop.includes(name) && !claims.has(name))) return;
    throw unclaimedError(store.location, name, holding, claims.get(name));
  };
  for (const [name, count] of waiting) {
    const source = claims.get(name)?.source;
    const isLetters = name === LOGGED_LETTERS && nodes.some(({ step }) => step instanceof DeadLetterStep);
    checkClaimed(name, counted(count, 'logged record'), isLetters || (source !== undefined && !source.read));
  }
  for (const name of stored.plan?.ranges.keys() ?? []) {
    checkClaimed(name, 'the input of an unfinished batch', claims.get(name)?.source?.replay !== undefined);
  }
  const unclaimed = [...store.catalog.states.values()].filter((state) =>
    claims.has(state.name) ? claims.get(state.name)!.keeps !== state.kind : !task?.retains(state),
  );
  for (const { name, kind, keys } of unclaimed) {
    checkClaimed(name, counted(keys, kind === KEYED ? 'key' : 'row'), keys === 0 || kind === WATERMARK);
  }
  return unclaimed.map(({ name }) => name);
}

function claimsOf(nodes: readonly Node[]): Map<string, Step> {
  return new Map(nodes.filter(({ step }) => isStored(step)).map(({ step, name }) => [name, step]));
}
