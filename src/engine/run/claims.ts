/** Matches what is stored to the steps of the code that is starting. Nothing is attached wrongly or dropped unasked. */
import { counted, preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { KEYED, type Store } from '../../state/store.js';
import { isStored, type Node } from '../graph.js';
import type { Step } from '../step.js';
import type { Task } from '../task.js';
import type { JobRecord, Plan } from './job-records.js';

export interface Stored {
  readonly job?: JobRecord | undefined;
  readonly plan?: Plan | undefined;
}

export function unnamedSteps(nodes: readonly Node[]): JobRecord['unnamed'] {
  return new Map(
    nodes.filter(({ step }) => isStored(step) && !step.name).map(({ step, name }) => [name, step.operator]),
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
  const claims = claimsOf(nodes);
  const checkClaimed = (name: string, holding: string, fits: boolean): void => {
    if (fits || (drop.includes(name) && !claims.has(name))) return;
    throw unclaimedError(store.location, name, holding, claims.get(name));
  };
  for (const [name, count] of store.received.waitingRecords()) {
    const source = claims.get(name)?.source;
    checkClaimed(name, counted(count, 'logged record'), source !== undefined && !source.read);
  }
  for (const name of stored.plan?.ranges.keys() ?? []) {
    checkClaimed(name, 'the input of an unfinished batch', claims.get(name)?.source?.replay !== undefined);
  }
  const unclaimed = [...store.catalog.states.values()].filter((state) =>
    claims.has(state.name) ? claims.get(state.name)!.keeps !== state.kind : !task?.retains(state),
  );
  for (const { name, kind, keys } of unclaimed) {
    checkClaimed(name, counted(keys, kind === KEYED ? 'key' : 'row'), keys === 0);
  }
  return unclaimed.map(({ name }) => name);
}

function claimsOf(nodes: readonly Node[]): Map<string, Step> {
  return new Map(nodes.filter(({ step }) => isStored(step)).map(({ step, name }) => [name, step]));
}
