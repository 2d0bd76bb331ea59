import { holdsPositions } from '../../admin/inspect.js';
import { describePosition } from '../../admin/position-text.js';
import { sum } from '../../admin/totals.js';
import { counted, preview } from '../../base/text.js';
import { savepointOf } from '../../checkpoint/history.js';
import type { Node } from '../../engine/graph.js';
import { KEYED } from '../../state/store.js';
import type { Parts } from '../parts.js';
import { sumStates } from '../subject/cluster/all-tasks.js';
import { Member } from '../subject/cluster/member.js';
import type { Single } from '../subject/single.js';
import { problemsOf } from './problems.js';
import type { Status } from './status-schema.js';
import { taskRows } from './tasks.js';

const POSITIONS_SHOWN = 5;
const RECENT_SHOWN = 10;

/** All that the dashboard shows, except entries. It asks no other member, and never reads a checkpoint. */
export async function currentStatus({ subject, startedAt }: Parts): Promise<Status> {
  const { singles, phase, failure } = subject;
  const total = (field: keyof Status['totals']): number =>
    sum(
      singles.map(({ activity }) => activity.totals),
      field,
    );
  return {
    phase,
    failure: failure?.message,
    startedAt,
    samples: subject.samples(),
    totals: {
      skipped: total('skipped'),
      late: total('late'),
      timeouts: total('timeouts'),
      deadLetters: total('deadLetters'),
    },
    problems: problemsOf(singles),
    queues: singles.flatMap((single) =>
      single.queues().map((queue) => (single.task ? { ...queue, step: `${queue.step} in ${single.task}` } : queue)),
    ),
    recent: recentOf(singles),
    watermarks: singles.flatMap((single) => single.watermarks()),
    sources: [...(await sourcesOf(singles)), ...singles.flatMap(ownPositionsOf)],
    ...(subject instanceof Member ? ofMember(subject) : ofSingle(singles[0]!)),
  };
}

function recentOf(singles: readonly Single[]): Status['recent'] {
  const newest = <T extends { readonly time: number }>(of: (single: Single) => readonly T[] | undefined): T[] =>
    singles
      .flatMap((single) => of(single) ?? [])
      .reverse()
      .sort((a, b) => b.time - a.time)
      .slice(0, RECENT_SHOWN);
  const batches = newest(({ activity }) => activity.recentBatches);
  return {
    batches: batches.map(({ time, records, processingDelay, version }) => ({
      time,
      records,
      durationMs: processingDelay,
      version,
    })),
    warnings: newest(({ vitals }) => vitals?.warnings),
    deadLetters: newest(({ vitals }) => vitals?.deadLetters),
  };
}

function ofSingle(single: Single) {
  const { recovered: store, context, nodes, oldestVersion } = single;
  return {
    location: store?.location,
    batchInterval: context?.batchInterval,
    version: store?.catalog.version ?? 0,
    oldestVersion,
    committedAt: store?.catalog.committedAt,
    states: [...(store?.catalog.states.values() ?? [])],
    savepoints: [...(store?.catalog.savepoints.values() ?? [])].map(savepointOf),
    graph: graphOf(nodes, [single]),
    recovery: store && {
      isNew: store.recovered.commitsReplayed === 0 && !store.recovered.snapshot,
      closedCleanly: store.recovered.closedCleanly,
      commitsReplayed: store.recovered.commitsReplayed,
      ...context?.job?.live?.recovery,
    },
  };
}

function ofMember(member: Member) {
  const { inner, nodes, singles, moves, drops } = member;
  const layout = inner.membership?.layout;
  const shares = singles.flatMap(({ recovered }) => [...recovered!.catalog.states.values()]);
  // A state can be browsed here although no task here holds any of it.
  const elsewhere = nodes
    .filter(({ step }) => step.keeps === KEYED)
    .map(({ name, step }) => ({
      name,
      kind: KEYED,
      keys: 0,
      bytes: 0,
      schemaVersion: step.format?.schemaVersion ?? 1,
    }));
  return {
    location: inner.storage.location,
    batchInterval: inner.membership?.job?.settings.batchInterval,
    states: layout ? sumStates(layout, [...shares, ...elsewhere]) : [],
    savepoints: [],
    graph: graphOf(nodes, singles),
    member: { name: inner.name, ...moves, drops: Object.fromEntries(drops), tasks: taskRows(member) },
  };
}

function graphOf(nodes: readonly Node[], singles: readonly Single[]): Status['graph'] {
  const metered = (name: string) => {
    const meters = singles.flatMap(({ vitals }) => vitals?.meters.get(name) ?? []);
    return { recordsIn: sum(meters, 'recordsIn'), recordsOut: sum(meters, 'recordsOut'), ms: sum(meters, 'ms') };
  };
  return nodes.map(({ name, step, parents }) => ({
    name,
    ...metered(name),
    operator: step.operator,
    role: step.source ? 'source' : step.isOutput ? 'output' : step.keeps ? 'state' : 'step',
    parents: nodes.filter((node) => parents.includes(node.step)).map((node) => node.name),
  }));
}

/** Those committed through `millpond/state`. */
function ownPositionsOf({ recovered }: Single): Status['sources'] {
  return Object.entries(recovered?.positions ?? {}).map(([name, value]) => ({ name, positions: [preview(value)] }));
}

/** Each source once, added up over the tasks that read it. */
function sourcesOf(singles: readonly Single[]): Promise<Status['sources']> {
  const all = singles.flatMap((single) =>
    single.nodes.filter(({ step }) => step.source).map((node) => ({ single, node })),
  );
  const sources = [...new Set(all.map(({ node }) => node.name))].map(async (name) => {
    const shares = all.filter(({ node }) => node.name === name);
    const activities = shares.map(({ single }) => single.activity.source(name));
    const lags = shares.map(({ node }) => node.step.source!.lag?.());
    const readers = shares.map(({ single }) => single);
    return {
      name,
      operator: shares[0]!.node.step.operator,
      records: sum(activities, 'records'),
      waiting: readers.reduce((count, single) => count + (single.waitingRecords().get(name) ?? 0), 0),
      restarts: sum(activities, 'restarts'),
      lag:
        lags[0] &&
        sum(
          lags.flatMap((each) => each!),
          'offsets',
        ),
      backlog: shares[0]!.node.step.source!.backlog?.(),
      positions: await positionsOf(readers, shares[0]!.node),
      lastError: activities.flatMap(({ lastError }) => lastError ?? []).sort((a, b) => b.time - a.time)[0],
    };
  });
  return Promise.all(sources);
}

async function positionsOf(readers: readonly Single[], { name, step }: Node): Promise<string[]> {
  const logged = step.source!.read ? [] : [`log entry ${readers[0]!.recovered!.catalog.received}`];
  const shown: string[] = [];
  let rows = 0;
  for (const single of readers) {
    const store = single.recovered!;
    const state = store.catalog.states.get(name);
    // Not worth loading a copy of the state for, while a very large batch is in flight.
    if (!state || !holdsPositions(state.kind) || store.holdsUncommittedRows || store.isClosed) continue;
    rows += state.keys;
    if (shown.length === POSITIONS_SHOWN) continue;
    const request = { prefix: Buffer.alloc(0), limit: POSITIONS_SHOWN - shown.length };
    const page = await single.page(name, request).catch(() => undefined);
    for (const entry of page?.entries ?? []) shown.push(describePosition(state.kind, entry).join(': '));
  }
  return [...logged, ...shown, ...(rows > POSITIONS_SHOWN ? [`and ${counted(rows - POSITIONS_SHOWN, 'other')}`] : [])];
}
