import { counted } from '../../base/text.js';
import type { VerifyReport } from '../../checkpoint/verify.js';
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

export function damageLines(damage: VerifyReport['damage']): string[] {
  return damage.map(({ object, problem }) => `${styled('red', 'DAMAGED')}: ${plain(`${object}: ${problem}`)}.`);
}
