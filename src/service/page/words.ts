const short = new Intl.NumberFormat('en', { notation: 'compact', maximumFractionDigits: 1 });

/** As in 1.2K. */
export function compact(value: number): string {
  return short.format(value);
}

/** As in 1,200 keys. */
export function count(value: number, noun: string): string {
  return `${value.toLocaleString('en')} ${noun}${value === 1 ? '' : 's'}`;
}

/** In the unit that suits it. */
export function duration(ms: number): string {
  if (ms >= 172_800_000) return count(Math.round(ms / 86_400_000), 'day');
  if (ms >= 7_200_000) return `${Math.round(ms / 3_600_000)} h`;
  if (ms >= 120_000) return `${Math.round(ms / 60_000)} min`;
  return ms < 1000 ? `${Number(ms.toFixed(1))} ms` : `${Number((ms / 1000).toFixed(1))} s`;
}

/** The time of day, with the date unless that is today. */
export function moment(epochMs: number): string {
  const date = new Date(epochMs);
  const time = date.toLocaleTimeString('en-GB');
  return date.toDateString() === new Date().toDateString() ? time : `${date.toLocaleDateString()} ${time}`;
}

/** With an ellipsis, if it is longer than `length`. */
export function clipped(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

/** As in 1.2 KB. */
export function size(bytes: number): string {
  return bytes < 1000
    ? count(bytes, 'byte')
    : compact(bytes).replace(/[A-Z]/, (unit) => ` ${unit === 'B' ? 'G' : unit}B`);
}
