import type { ClusterInspection, Inspection } from '../../admin/inspection.js';
import { describePosition } from '../../admin/position-text.js';
import { counted, formatBytes, preview } from '../../base/text.js';
import { operationsOn } from '../operations.js';
import { dateOf, type Flags, report, table } from '../report.js';
import { plain, styled } from '../terminal.js';
import { savepointTable } from './savepoint.js';

const POSITIONS_SHOWN = 10;

export async function inspect(location: string, flags: Flags): Promise<void> {
  await report(flags, async (onProgress) => (await operationsOn(location)).inspect({ onProgress }), lines);
}

function lines(found: Inspection): string[] {
  const { states, savepoints, cluster } = found;
  const positions = positionRows(found);
  const sections = [
    [styled('bold', plain(found.location)), ...facts(found).map(([name, fact]) => `${name.padEnd(12)}${plain(fact)}`)],
    states.length > 0 && stateTable(states),
    states.some(({ progress }) => progress) && watermarkTable(states),
    positions.length > 0 && table(['position', 'value'], positions),
    cluster?.tasks.length && taskTable(cluster.tasks),
    savepoints.length > 0 && savepointTable(savepoints),
  ];
  return sections.flatMap((section) => (section ? ['', ...section] : [])).slice(1);
}

function facts(found: Inspection): [name: string, fact: string][] {
  const { version, oldestVersion, committedAt, lastBatch, cluster } = found;
  const committed = committedAt === undefined ? '' : `, committed ${dateOf(committedAt)}`;
  const waiting = Object.entries(found.waitingRecords).map(([name, count]) => `${counted(count, 'record')} of ${name}`);
  const hasTasks = cluster !== undefined && cluster.tasks.length > 0;
  return Object.entries({
    Cluster: cluster && clusterLine(cluster),
    Version: !hasTasks && `${version}${committed}; those from ${oldestVersion} on can be read`,
    Writer: writerText(found.closedCleanly),
    'Last batch': lastBatch !== undefined && `${lastBatch} (${dateOf(lastBatch)})`,
    Waiting: hasTasks
      ? `${counted(cluster.parcelsUnderway, 'parcel')} of records underway between tasks`
      : waiting.join(', ') || 'no logged records',
    Recovery: recoveryLine(found.recovery),
  }).filter((fact): fact is [string, string] => typeof fact[1] === 'string');
}

function clusterLine({ tasks, group, isRestoring }: ClusterInspection): string {
  if (tasks.length === 0) return 'founded; its next start shares the state out into tasks';
  const warning = isRestoring ? '. A restore has not finished: run `millpond restore` again' : '';
  return `${counted(tasks.length, 'task')}, in the consumer group ${group}${warning}`;
}

function writerText(closedCleanly: boolean): string {
  return closedCleanly ? 'closed cleanly' : 'still running, or crashed';
}

function stateTable(states: Inspection['states']): string[] {
  return table(
    ['state', 'kind', 'keys', 'size', 'schema'],
    states.map(({ name, kind, keys, bytes, schemaVersion }) => [name, kind, keys, formatBytes(bytes), schemaVersion]),
  );
}

function watermarkTable(states: Inspection['states']): string[] {
  const rows = states.flatMap(({ name, progress }) => {
    if (!progress) return [];
    const { watermark, heldBy = '', open = '', late = '' } = progress;
    return [[name, watermark === undefined ? 'none yet' : dateOf(watermark), heldBy, open, late]];
  });
  return table(['step', 'watermark', 'held by', 'open', 'late'], rows);
}

function taskTable(tasks: ClusterInspection['tasks']): string[] {
  return table(
    ['task', 'version', 'keys', 'size', 'last batch', 'writer'],
    tasks.map(({ id, version, keys, bytes, lastBatch, closedCleanly }) => [
      id,
      version,
      keys,
      formatBytes(bytes),
      lastBatch === undefined ? 'none' : dateOf(lastBatch),
      writerText(closedCleanly),
    ]),
  );
}

function recoveryLine({ snapshotVersion, commitsToReplay, unfinishedBatch }: Inspection['recovery']): string {
  return [
    ...(snapshotVersion === undefined ? [] : [`loads the snapshot of version ${snapshotVersion}`]),
    `replays ${counted(commitsToReplay, 'commit')}`,
    ...(unfinishedBatch === undefined ? [] : [`runs the batch of time ${unfinishedBatch} again`]),
  ].join(', ');
}

function positionRows({ positions, sourcePositions, states }: Inspection): string[][] {
  const rows = Object.entries(positions).map(([name, value]) => [name, preview(value)]);
  for (const [source, entries] of Object.entries(sourcePositions)) {
    const { kind, keys } = states.find(({ name }) => name === source)!;
    for (const [of, text] of entries.slice(0, POSITIONS_SHOWN).map((entry) => describePosition(kind, entry)))
      rows.push([`${source}: ${of}`, text]);
    const more = keys - POSITIONS_SHOWN;
    if (more > 0) rows.push([`${source}: ...`, `${more} more, which \`state dump\` shows`]);
  }
  return rows;
}
