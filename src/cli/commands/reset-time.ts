import { resetTime as resetLocation, type TimeReport } from '../../admin/reset-time.js';
import { formatDuration } from '../../base/text.js';
import { parseLocation } from '../location.js';
import { dateOf, type Flags, report, table } from '../report.js';
import { writeLines } from '../terminal.js';

const BATCH_COSTS = [
  'Keys that were last seen ahead of the clock count their timeouts from now, and records in windows count as new.',
  'Batch times that were used will come again. Move away any files that were saved under them, or they are replaced,',
  'and clear them from any table by which an output skips a batch that it has seen.',
];
const WATERMARK_COSTS = [
  'Windows that closed too early open again, and are emitted again with only the records that come from now on.',
  'Records that were late stay left out, and those whose times are ahead still wait for them.',
];

export async function resetTime(location: string, flags: Flags & { yes?: boolean }): Promise<void> {
  const { yes, takeOver, json } = flags;
  const storage = parseLocation(location);
  // The cost is told before it is paid.
  if (yes && !json) await writeLines(foundLines(await resetLocation(storage)));
  await report(
    flags,
    (onProgress) => resetLocation(storage, { yes, takeOver, onProgress }),
    (found) => [...(yes ? [] : foundLines(found)), lastLine(found)],
  );
}

function foundLines({ now, times, unfinishedBatch }: TimeReport): string[] {
  const rows = times.map(({ step, time, isAhead }) => [
    step === undefined ? 'the last batch' : `the watermark of ${step}`,
    dateOf(time),
    `${formatDuration(Math.abs(time - now))} ${isAhead ? 'AHEAD' : 'behind'}`,
  ]);
  const ahead = times.filter(({ isAhead }) => isAhead);
  const costs = [
    ...(ahead.some(({ step }) => step === undefined) ? BATCH_COSTS : []),
    ...(ahead.some(({ step }) => step !== undefined) ? WATERMARK_COSTS : []),
    ...(ahead.length > 0 && unfinishedBatch !== undefined
      ? ['The unfinished batch is abandoned. Its input comes again under a new time, and an output may have seen it.']
      : []),
  ];
  return [
    ...table(['what', 'time', 'against the clock'], [['the clock', dateOf(now), ''], ...rows]),
    '',
    ...(costs.length > 0 ? ['Taking them back has a cost.', ...costs, ''] : []),
  ];
}

function lastLine({ times, wasReset }: TimeReport): string {
  if (wasReset) return 'The times that were ahead have been taken back to the clock.';
  if (!times.some(({ isAhead }) => isAhead)) return 'Nothing is ahead of the clock, so there is nothing to reset.';
  return "Nothing has been changed. If this machine's clock is right, stop the job and add --yes.";
}
