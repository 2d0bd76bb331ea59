import type { Inspection } from '../../admin/inspect.js';
import { describePosition } from '../../admin/position-text.js';
import { counted, formatBytes, preview } from '../../base/text.js';
import { operationsOn } from '../operations.js';
import { dateOf, type Flags, report, table } from '../report.js';
import { plain, styled } from '../terminal.js';
import { savepointTable } from './history.js';

const POSITIONS_SHOWN = 10;

export async function inspect(location: string, flags: Flags): Promise<void> {
  await report(flags, async (onProgress) => (await operationsOn(location)).inspect({ onProgress }), lines);
}

function lines(found: Inspection): string[] {
  const { version, oldestVersion, committedAt, lastBatch, states, savepoints } = found;
  const waiting = Object.entries(found.waitingRecords).map(([name, count]) => `${counted(count, 'record')} of ${name}`);
  const facts = [
    [
      'Version',
      `${version}${committedAt === undefined ? '' : `, committed ${dateOf(committedAt)}`}; those from ${oldestVersion} on can be read`,
    ],
    ['Writer', found.closedCleanly ? 'closed cleanly' : 'still running, or crashed'],
    ...(lastBatch === undefined ? [] : [['Last batch', `${lastBatch} (${dateOf(lastBatch)})`]]),
    ['Waiting', waiting.join(', ') || 'no logged records'],
    ['Recovery', recoveryLine(found.recovery)],
  ];
  const positions = positionRows(found);
  const sections = [
    [styled('bold', plain(found.location)), ...facts.map(([name, fact]) => `${name!.padEnd(12)}${plain(fact!)}`)],
    states.length > 0 &&
      table(
        ['state', 'kind', 'keys', 'size', 'schema'],
        states.map(({ name, kind, keys, bytes, schemaVersion }) => [
          name,
          kind,
          keys,
          formatBytes(bytes),
          schemaVersion,
        ]),
      ),
    positions.length > 0 && table(['position', 'value'], positions),
    savepoints.length > 0 && savepointTable(savepoints),
  ];
  return sections.flatMap((section) => (section ? ['', ...section] : [])).slice(1);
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
