import { type RepairReport, repair as repairLocation } from '../../admin/repair.js';
import { counted } from '../../base/text.js';
import { parseLocation } from '../location.js';
import { type Flags, report } from '../report.js';
import { plain, styled } from '../terminal.js';

import { damageLines } from './verify.js';

const GOING_BACK =
  "A task that goes back no longer fits the others: what it sent since comes twice, and what it took since may be gone from Kafka. The job stops when it meets either. For exact totals, follow the repair with `millpond restore --savepoint NAME --take-over`; to carry on without them, set onDataLoss: 'skip' on every kafkaStream.";

export async function repair(location: string, flags: Flags & { yes?: boolean }): Promise<void> {
  const { yes, takeOver } = flags;
  await report(
    flags,
    (onProgress) => repairLocation(parseLocation(location), { yes, takeOver, onProgress }),
    repairLines,
  );
}

function repairLines({ tasks, ...root }: RepairReport): string[] {
  const stores = root.salvage || root.unfinishedBatch !== undefined ? [root, ...tasks] : tasks;
  if (stores.length === 0)
    return [`${plain(root.location)} is sound, with no unfinished batch. There is nothing to repair.`];
  const lines = stores.flatMap((store) => [
    ...(tasks.length > 0 ? [styled('bold', plain(store.location))] : []),
    ...damageLines(store.damage),
    ...storeLines(store).map(plain),
  ]);
  if (tasks.some(({ salvage }) => salvage && salvage.lostVersions + salvage.unreadableEntries > 0))
    lines.push(GOING_BACK);
  if (stores.every(({ version }) => version === undefined))
    lines.push('Nothing has been changed. To go ahead, add --yes.');
  return lines;
}

function storeLines({ salvage, unfinishedBatch, version }: RepairReport['tasks'][number]): string[] {
  const lines = salvage ? salvageLines(salvage) : [];
  if (unfinishedBatch !== undefined) {
    lines.push(
      `The batch of time ${unfinishedBatch} is unfinished.${salvage ? '' : ' The job runs it again at its next start, if its input is still there.'}`,
      'A repair abandons it. Whatever is left of its input then comes under a new time, and an output may have seen it already.',
    );
  }
  if (version !== undefined) {
    const kept = ' The old files are kept beside the new ones, whose names start with the highest "gN-".';
    lines.push(`Repaired, as version ${version}.${salvage ? kept : ''}`);
  }
  return lines;
}

function salvageLines(salvage: NonNullable<RepairReport['salvage']>): string[] {
  const {
    savedVersion,
    savedKeys,
    savedSavepoints,
    savedRecords,
    lostVersions,
    unreadableEntries,
    lostReceivedEntries,
  } = salvage;
  const saved = [
    ...Object.entries(savedKeys).map(([name, keys]) => `${counted(keys, 'key')} in ${name}`),
    ...savedSavepoints.map((name) => `the savepoint ${name}`),
    ...(savedRecords > 0 ? [`${counted(savedRecords, 'logged record')} to process`] : []),
  ];
  const lost = [
    lostVersions > 0 &&
      `${counted(lostVersions, 'later commit')} (files and other replayable sources are read again from the saved positions)`,
    unreadableEntries > 0 && `any commits in the last ${counted(unreadableEntries, 'entry', 'entries')} of the log`,
    lostReceivedEntries > 0 &&
      `the records in ${counted(lostReceivedEntries, 'entry', 'entries')} of the receivers' log`,
    ...salvage.lostSavepoints.map((name) => `the savepoint ${name}`),
    ...salvage.alteredStates.map((name) => `some keys or values of ${name}, which an older savepoint may still have`),
  ].filter(Boolean);
  return [
    `Saved: version ${savedVersion}, with ${saved.join(', ') || 'no state'}.`,
    `Lost: ${lost.join('; ') || 'nothing but the older versions that have no savepoint'}.`,
  ];
}
