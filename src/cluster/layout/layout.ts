/** Matches a job's stages to the stored ones. Every member does so alike, before and after the root is changed to fit. */
import { preview } from '../../base/text.js';
import { unclaimedError } from '../../engine/run/claims.js';
import { MillpondError } from '../../errors.js';
import type { ClusterRecord, StageRecord } from './record.js';
import type { Stage } from './stages.js';

const ID_LENGTH_MAX = 64;

export interface Layout {
  /** The record that fits the job. */
  readonly cluster: ClusterRecord;
  /** Its stages that run, in the order of the job's. */
  readonly stages: readonly StageRecord[];
}

export interface Demands {
  readonly location: string;
  readonly stages: readonly Stage[];
  /** The number of tasks of each. */
  readonly sizes: readonly number[];
  readonly dropState: readonly string[];
}

/** Throws `STATE_MISMATCH` if stored state would be left behind. */
export function layOut({ busy: _, ...stored }: ClusterRecord, demands: Demands): Layout {
  const { location, stages, sizes, dropState } = demands;
  const claimed = new Set(stages.flatMap(statesOf));
  const ids = idsOf(stored.stages, stages, claimed, location);
  const records = new Map<string, StageRecord>();
  for (const stage of stored.stages) {
    const unclaimed = stage.states.filter((name) => !claimed.has(name));
    const kept = unclaimed.find((name) => !dropState.includes(name));
    if (kept !== undefined) throw unclaimedError(location, kept, 'state');
    const states = stage.states.filter((name) => claimed.has(name));
    records.set(stage.id, { ...stage, senders: [], states, dropping: [...stage.dropping, ...unclaimed] });
  }
  for (const [rank, stage] of stages.entries()) {
    const id = ids.get(stage)!;
    const before = records.get(id);
    records.set(id, {
      id,
      begun: sizes[rank]!,
      dropping: [],
      ...(stage.topic !== undefined && { topic: stage.topic }),
      ...before,
      tasks: Math.max(before?.tasks ?? 0, sizes[rank]!),
      senders: stage.senders.map((sender) => ids.get(sender)!),
      states: [...new Set([...(before?.states ?? []), ...statesOf(stage)])],
    });
  }
  return {
    cluster: { ...stored, stages: [...records.values()] },
    stages: stages.map((stage) => records.get(ids.get(stage)!)!),
  };
}

/** A delivery queue may be in several stages, so each task claims its own. */
function statesOf({ nodes }: Stage): string[] {
  return nodes.filter(({ step }) => step.keeps !== undefined && !step.queue).map(({ name }) => name);
}

/** A stage goes by its topic, or by the stored stage that has its states, so steps around them may come and go. */
function idsOf(
  stored: readonly StageRecord[],
  stages: readonly Stage[],
  claimed: ReadonlySet<string>,
  location: string,
): Map<Stage, string> {
  const ids = new Map<Stage, string>();
  for (const stage of stages) {
    const states = statesOf(stage);
    const homes = stored.filter((one) =>
      stage.topic === undefined ? one.states.some((name) => states.includes(name)) : one.topic === stage.topic,
    );
    const isMisplaced =
      homes.length > 1 || homes.some(({ id, topic }) => topic !== stage.topic || [...ids.values()].includes(id));
    if (isMisplaced) {
      throw new MillpondError(
        'STATE_MISMATCH',
        `${location} keeps ${states.map(preview).join(' and ')} in other tasks than this job would, since a hop between stateful steps has come or gone. Change that back, or give the step a new name, and drop its old state with --drop-state.`,
      );
    }
    if (homes[0]) ids.set(stage, homes[0].id);
  }
  const isFree = (id: string, { topic }: Stage): boolean => {
    // Some file systems ignore case.
    const isSame = (other: string): boolean => other.toLowerCase() === id.toLowerCase();
    const before = stored.find((one) => isSame(one.id));
    if ([...ids.values()].some(isSame)) return false;
    return (
      !before ||
      (before.id === id && (topic ?? before.topic) === undefined && !before.states.some((name) => claimed.has(name)))
    );
  };
  // Those that will be found again come first, so that the others' ids do not change once they are.
  const unplaced = stages.filter((stage) => !ids.has(stage));
  for (const stage of unplaced.sort((a, b) => Math.sign(statesOf(b).length) - Math.sign(statesOf(a).length))) {
    const name = stage.topic ?? statesOf(stage)[0] ?? stage.nodes[0]!.name;
    let id = name.replace(/^\.|[^\w.-]/g, '_').slice(0, ID_LENGTH_MAX);
    while (!isFree(id, stage)) id += '_';
    ids.set(stage, id);
  }
  return ids;
}
