import { copy as copyLocation } from '../../admin/copy.js';
import { counted } from '../../base/text.js';
import { parseLocation } from '../location.js';
import { type Flags, report } from '../report.js';

export async function copy(from: string, to: string, flags: Flags & { savepoint?: string }): Promise<void> {
  await report(
    flags,
    (onProgress) => copyLocation(parseLocation(from), parseLocation(to), { savepoint: flags.savepoint, onProgress }),
    ({ version, keys, states, savepoints, waitingRecords, tasks }) => [
      `Copied ${tasks > 0 ? counted(tasks, 'task') : `version ${version}`}: ${counted(keys, 'key')} in ${counted(states, 'state')}, ${counted(savepoints, 'savepoint')} and ${counted(waitingRecords, 'waiting record')}.`,
    ],
  );
}
