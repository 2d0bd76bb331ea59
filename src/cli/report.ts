import { toTaggedJson } from '../codec/tagged-json.js';
import { type OnProgress, withProgress } from './progress.js';
import { plain, styled, writeLines } from './terminal.js';

const USERS_FIELDS = ['key', 'value', 'positions'];

export interface Flags {
  readonly json?: boolean;
  readonly takeOver?: boolean;
}

/** Does the work, and prints its result: as JSON, or as the lines that `show` makes of it. */
export async function report<T>(
  flags: Flags,
  work: (onProgress: OnProgress) => Promise<T>,
  show: (result: T) => string[],
): Promise<void> {
  const result = await withProgress(work);
  await writeLines(flags.json ? [toTaggedJson(absentAsNull(result))] : show(result));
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
