import { counted } from '../base/text.js';
import { verifyStore } from '../checkpoint/verify.js';
import { toTaggedJson } from '../codec/tagged-json.js';
import { parseLocation } from './location.js';
import { endQuietlyOnClosedPipe, plain, styled, writeLines } from './terminal.js';

export async function verify(location: string, flags: { readonly json?: boolean }): Promise<void> {
  endQuietlyOnClosedPipe();
  const report = await verifyStore(parseLocation(location));
  if (!report.ok) process.exitCode = 1;
  if (flags.json) return writeLines([toTaggedJson({ ...report, version: report.version ?? null })]);
  if (report.ok) {
    const checked = `${counted(report.objects, 'object')} and ${counted(report.logEntries, 'log entry', 'log entries')}`;
    return writeLines([
      `${styled('green', 'OK')}: ${plain(report.location)} is sound at version ${report.version} (${checked} checked).`,
    ]);
  }
  await writeLines([
    ...report.damage.map(({ object, problem }) => `${styled('red', 'DAMAGED')}: ${plain(`${object}: ${problem}`)}.`),
    'A job recovers in full if only one snapshot is damaged, and otherwise refuses to start. If it does, restore the location from a backup.',
  ]);
}
