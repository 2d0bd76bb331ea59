import { counted } from '../../base/text.js';
import type { RecoveryInfo } from '../../engine/events.js';

/** What a recovery found, as the end of a sentence. */
export function describeFound({ version, keys, waitingRecords, unfinishedBatch }: RecoveryInfo): string {
  const found = [
    ...Object.entries(keys).map(([name, count]) => `${counted(count, 'key')} in ${name}`),
    ...(waitingRecords > 0 ? [`${counted(waitingRecords, 'logged record')} waiting`] : []),
    ...(unfinishedBatch === undefined ? [] : ['1 unfinished batch to run again']),
  ];
  return `version ${version}${found.length > 0 ? `: ${found.join(', ')}` : ''}`;
}

export function recoveryLine(info: RecoveryInfo): string {
  if (info.isNew) return `Nothing to recover: starting a new checkpoint at ${info.location}.`;
  return `Recovered ${info.location} ${describeRecovery(info)}.`;
}

export function taskLine(task: string, info: RecoveryInfo): string {
  return `The task ${task} runs here, recovered ${describeRecovery(info)}.`;
}

function describeRecovery(info: RecoveryInfo): string {
  return `after ${info.closedCleanly ? 'a clean stop' : info.hadFailed ? 'a failure' : 'a crash'}, at ${describeFound(info)}`;
}
