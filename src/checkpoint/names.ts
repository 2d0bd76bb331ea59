import { sortable } from '../base/text.js';

/**
 * The names of a store's objects. A `writer` is the sequence number of the record that it logged on opening, so
 * no name that a crashed writer used is used again.
 */
export const names = {
  label: 'store',
  unfinished: 'unfinished',
  mark: (writer: number, closed: boolean): string => `mark-${sortable(writer)}-${closed ? 'closed' : 'open'}`,
  snapshot: (sequence: number): string => `snapshot-${sortable(sequence)}`,
  part: (sequence: number, rank: number): string => `part-${sortable(sequence)}-${rank}`,
  changes: (version: number, writer: number, rank: number): string => `changes-${sortable(version)}-${writer}-${rank}`,
  savepoint: (writer: number, rank: number): string => `savepoint-${sortable(writer)}-${rank}`,
  saved: (writer: number, savepoint: number, rank: number): string => `saved-${sortable(writer)}-${savepoint}-${rank}`,
};

type ParsedName =
  | { readonly type: 'mark'; readonly writer: number }
  | { readonly type: 'snapshot' | 'part'; readonly sequence: number }
  | { readonly type: 'changes'; readonly version: number; readonly writer: number }
  | { readonly type: 'savepoint' | 'saved'; readonly writer: number; readonly savepoint: string }
  | { readonly type: 'other' };

export function parseName(name: string): ParsedName {
  const [, type, ...numbers] = /^([a-z]+)-(\d{16})(?:-(\w+))?/.exec(name) ?? [];
  const [first, second] = numbers.map(Number) as [number, number];
  if (type === 'mark') return { type, writer: first };
  if (type === 'snapshot' || type === 'part') return { type, sequence: first };
  if (type === 'changes') return { type, version: first, writer: second };
  if (type === 'savepoint' || type === 'saved')
    return { type, writer: first, savepoint: names.savepoint(first, second) };
  return { type: 'other' };
}

export function namesOfType(listing: readonly string[], ...types: ParsedName['type'][]): string[] {
  return listing.filter((name) => types.includes(parseName(name).type));
}
