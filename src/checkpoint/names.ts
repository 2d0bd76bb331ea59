import { sortable } from '../base/text.js';

/**
 * The names of a store's objects. A `writer` is the sequence number of the record that it logged on opening, so
 * no name that a crashed writer used is used again.
 */
export const names = {
  root: 'store',
  mark: (writer: number, closed: boolean): string => `mark-${sortable(writer)}-${closed ? 'closed' : 'open'}`,
  snapshot: (sequence: number): string => `snapshot-${sortable(sequence)}`,
  part: (sequence: number, rank: number): string => `part-${sortable(sequence)}-${rank}`,
  changes: (version: number, writer: number, rank: number): string => `changes-${sortable(version)}-${writer}-${rank}`,
};

export type ParsedName =
  | { readonly type: 'mark'; readonly writer: number }
  | { readonly type: 'snapshot' | 'part'; readonly sequence: number }
  | { readonly type: 'changes'; readonly version: number; readonly writer: number }
  | { readonly type: 'other' };

export function parseName(name: string): ParsedName {
  const [, type, first, second] = /^([a-z]+)-(\d{16})(?:-(\w+))?/.exec(name) ?? [];
  if (type === 'mark') return { type, writer: Number(first) };
  if (type === 'snapshot' || type === 'part') return { type, sequence: Number(first) };
  if (type === 'changes') return { type, version: Number(first), writer: Number(second) };
  return { type: 'other' };
}

export function namesOfType(listing: readonly string[], type: ParsedName['type']): string[] {
  return listing.filter((name) => parseName(name).type === type);
}
