import { type RepairReport, repair as repairLocation } from '../../admin/repair.js';
import { counted } from '../../base/text.js';
import type { VerifyReport } from '../../checkpoint/verify.js';
import { parseLocation } from '../location.js';
import { operationsOn } from '../operations.js';
import { type Flags, report } from '../report.js';
import { plain, styled } from '../terminal.js';

export async function verify(location: string, flags: Flags): Promise<void> {
  await report(
    flags,
    async (onProgress) => {
      const found = await (await operationsOn(location)).verify({ onProgress });
      if (!found.ok) process.exitCode = 1;
      return found;
    },
    (found) => {
      if (!found.ok)
        return [...damageLines(found.damage), 'Run `millpond repair` on the location to see what can be saved.'];
      const checked = `${counted(found.objects, 'object')} and ${counted(found.logEntries, 'log entry', 'log entries')}`;
      return [
        `${styled('green', 'OK')}: ${plain(found.location)} is sound at version ${found.version} (${checked} checked).`,
      ];
    },
  );
}

export async function repair(location: string, flags: Flags & { yes?: boolean }): Promise<void> {
  const { yes, takeOver } = flags;
  await report(
    flags,
    (onProgress) => repairLocation(parseLocation(location), { yes, takeOver, onProgress }),
    repairLines,
  );
}

function damageLines(damage: VerifyReport['damage']): string[] {
  return damage.map(({ object, problem }) => `${styled('red', 'DAMAGED')}: ${plain(`${object}: ${problem}`)}.`);
}

function repairLines({ location, damage, salvage, unfinishedBatch, version }: RepairReport): string[] {
  if (!salvage && unfinishedBatch === undefined)
    return [`${plain(location)} is sound, with no unfinished batch. There is nothing to repair.`];
  const lines = salvage ? salvageLines(salvage) : [];
  if (unfinishedBatch !== undefined) {
    lines.push(
      `The batch of time ${unfinishedBatch} is unfinished.${salvage ? '' : ' The job runs it again at its next start, if its input is still there.'}`,
      'A repair abandons it. Whatever is left of its input then comes under a new time, and an output may have seen it already.',
    );
  }
  if (version === undefined) lines.push('Nothing has been changed. To go ahead, add --yes.');
  else
    lines.push(
      `Repaired, as version ${version}.${salvage ? ' The old files are kept beside the new ones, whose names start with the highest "gN-".' : ''}`,
    );
  return [...damageLines(damage), ...lines.map(plain)];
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
  ].filter(Boolean);
  return [
    `Saved: version ${savedVersion}, with ${saved.join(', ') || 'no state'}.`,
    `Lost: ${lost.join('; ') || 'nothing but the older versions that have no savepoint'}.`,
  ];
}
