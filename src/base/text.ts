import { inspect } from 'node:util';

const PREVIEW_LENGTH_MAX = 300;

/** A user's key, value or record on one short line, with control characters escaped. */
export function preview(value: unknown): string {
  const text = inspect(value, {
    depth: 3,
    breakLength: Number.POSITIVE_INFINITY,
    compact: true,
    maxArrayLength: 10,
    maxStringLength: 200,
    customInspect: false,
  }).replace(/\s*\n\s*/g, ' ');
  return shortened(text, PREVIEW_LENGTH_MAX);
}

/** `1 key`, `2,000 keys`. */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${count === 1 ? noun : plural}`;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}

/** A number in a stored name. The fixed width makes names sort as their numbers do. */
export function sortable(index: number): string {
  return String(index).padStart(16, '0');
}

/** In the unit that suits it, as in `90 s` or `3 days`. */
export function formatDuration(ms: number): string {
  if (ms >= 172_800_000) return counted(Math.round(ms / 86_400_000), 'day');
  if (ms >= 7_200_000) return `${Math.round(ms / 3_600_000)} h`;
  if (ms >= 120_000) return `${Math.round(ms / 60_000)} min`;
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Number((ms / 1000).toFixed(1))} s`;
}

/** With an ellipsis, if it is longer than `length`. */
export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}...` : text;
}

/** Text with its control characters escaped, so that what was stored cannot drive the terminal. */
export function plain(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
