/** What the commands that need no job file share: their flags, their progress bar and the shape of their output. */
import { counted } from '../base/text.js';
import type { Progress } from '../checkpoint/archive.js';
import { toTaggedJson } from '../codec/tagged-json.js';
import { endQuietlyOnClosedPipe, plain, styled, writeLines } from './terminal.js';

/** Short work shows no bar. */
const QUIET_MS = 500;
const REDRAW_MS = 100;
const BAR_WIDTH = 30;
const CLEAR_LINE = '\r\x1b[2K';
const USERS_FIELDS = ['key', 'value', 'positions'];

export interface Flags {
  readonly json?: boolean;
  readonly takeOver?: boolean;
}

type OnProgress = (progress: Progress) => void;

/** Does the work, and prints its result: as JSON, or as the lines that `show` makes of it. */
export async function report<T>(
  flags: Flags,
  work: (onProgress: OnProgress) => Promise<T>,
  show: (result: T) => string[],
): Promise<void> {
  const result = await withProgress(work);
  await writeLines(flags.json ? [toTaggedJson(absentAsNull(result))] : show(result));
}

export async function withProgress<T>(work: (onProgress: OnProgress) => Promise<T>): Promise<T> {
  endQuietlyOnClosedPipe();
  let drawAt = performance.now() + QUIET_MS;
  let isDrawn = false;
  try {
    return await work(({ done, total, unit }) => {
      if (!process.stderr.isTTY || performance.now() < drawAt) return;
      drawAt = performance.now() + REDRAW_MS;
      isDrawn = true;
      const filled = Math.round((BAR_WIDTH * done) / Math.max(done, total ?? 1));
      const bar =
        total === undefined ? '' : `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}] ${done.toLocaleString('en')} of `;
      process.stderr.write(`${CLEAR_LINE}${bar}${counted(total ?? done, unit.slice(0, -1))}`);
    });
  } finally {
    if (isDrawn) process.stderr.write(CLEAR_LINE);
  }
}

/** In a report's own fields. Users' keys and values keep their tags. */
function absentAsNull(result: unknown): unknown {
  if (typeof result !== 'object' || result === null) return result ?? null;
  if (Array.isArray(result)) return result.map(absentAsNull);
  return Object.fromEntries(
    Object.entries(result).map(([name, field]) => [name, USERS_FIELDS.includes(name) ? field : absentAsNull(field)]),
  );
}

/** Aligned columns under a dim header. Numbers go to the right. */
export function table(header: readonly string[], rows: readonly (readonly (string | number)[])[]): string[] {
  const texts = [header, ...rows].map((row) =>
    row.map((cell) => (typeof cell === 'number' ? cell.toLocaleString('en') : plain(cell))),
  );
  const widths = header.map((_, column) => texts.reduce((width, row) => Math.max(width, row[column]!.length), 0));
  const lines = texts.map((row) =>
    row
      .map((text, column) =>
        typeof rows[0]?.[column] === 'number' ? text.padStart(widths[column]!) : text.padEnd(widths[column]!),
      )
      .join('  ')
      .trimEnd(),
  );
  return [styled('dim', lines[0]!), ...lines.slice(1)];
}

export function dateOf(epochMs: number): string {
  return new Date(epochMs).toJSON()?.replace(/\.\d+Z$/, 'Z') ?? String(epochMs);
}
