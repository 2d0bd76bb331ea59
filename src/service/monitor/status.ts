import { holdsPositions } from '../../admin/inspect.js';
import { describePosition } from '../../admin/position-text.js';
import { counted, preview } from '../../base/text.js';
import { savepointOf } from '../../checkpoint/history.js';
import type { Node } from '../../engine/graph.js';
import type { Parts } from '../parts.js';
import type { Status } from './status-schema.js';

const POSITIONS_SHOWN = 5;

export async function statusOf(parts: Parts): Promise<Status> {
  const { subject, activity } = parts;
  const store = subject.recovered;
  const live = subject.context?.job?.live;
  const nodes = live?.nodes ?? [];
  const sources = await Promise.all(nodes.filter(({ step }) => step.source).map((node) => sourceOf(parts, node)));
  const positions = Object.entries(store?.positions ?? {}).map(([name, value]) => ({
    name,
    positions: [preview(value)],
  }));
  return {
    phase: subject.phase,
    failure: subject.failure?.message,
    startedAt: activity.startedAt,
    location: store?.location,
    batchInterval: subject.context?.batchInterval,
    version: store?.catalog.version ?? 0,
    oldestVersion: parts.oldestVersion,
    committedAt: store?.catalog.committedAt,
    samples: activity.samples(),
    totals: activity.totals,
    states: [...(store?.catalog.states.values() ?? [])],
    savepoints: [...(store?.catalog.savepoints.values() ?? [])].map(savepointOf),
    graph: nodes.map(({ name, step, parents }) => ({
      name,
      operator: step.operator,
      role: step.source ? 'source' : step.isOutput ? 'output' : step.keeps ? 'state' : 'step',
      parents: nodes.filter((node) => parents.includes(node.step)).map((node) => node.name),
    })),
    sources: [...sources, ...positions],
    recovery: store && {
      isNew: store.recovered.commitsReplayed === 0 && !store.recovered.snapshot,
      closedCleanly: store.recovered.closedCleanly,
      commitsReplayed: store.recovered.commitsReplayed,
      ...live?.recovery,
    },
  };
}

async function sourceOf(parts: Parts, { name, step }: Node): Promise<Status['sources'][number]> {
  const { records, restarts, lastError } = parts.activity.source(name);
  const waiting = parts.subject.waitingRecords().get(name) ?? 0;
  const { catalog } = parts.subject.recovered!;
  const state = catalog.states.get(name);
  const positions = step.source!.read ? [] : [`log entry ${catalog.received}`];
  // Not worth loading a copy of the state for, while a very large batch is in flight.
  if (state && holdsPositions(state.kind) && !parts.subject.recovered!.isAhead) {
    const request = { prefix: Buffer.alloc(0), after: undefined, limit: POSITIONS_SHOWN };
    const page = await (async () => parts.reads.page(name, request))().catch(() => undefined);
    for (const entry of page?.entries ?? []) positions.push(describePosition(state.kind, entry).join(': '));
    if (state.keys > POSITIONS_SHOWN) positions.push(`and ${counted(state.keys - POSITIONS_SHOWN, 'other')}`);
  }
  const lag = step.source!.lag?.().reduce((sum, { offsets }) => sum + offsets, 0);
  return { name, operator: step.operator, records, waiting, restarts, lag, positions, lastError };
}
