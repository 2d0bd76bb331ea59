import { counted, preview } from '../base/text.js';
import { INBOX } from '../cluster/hop/inbox.js';
import type { Progress } from '../connectors/files/stream/progress.js';
import type { ShardPosition } from '../connectors/kinesis/positions.js';
import { FILES, OFFSETS, SHARDS } from '../connectors/state-kinds.js';

/** A row of a source's state for people: what it is of, and how far that has been read. `kind` is the state's. */
export function describePosition(
  kind: string,
  { key, value }: { key: unknown; value: unknown },
): [of: string, text: string] {
  return [typeof key === 'string' ? key : preview(key), textOf(kind, value) ?? preview(value)];
}

function textOf(kind: string, row: unknown): string | undefined {
  // An inbox has one more row, a map of what it has taken from each sender.
  if (kind === OFFSETS || (kind === INBOX && !(row instanceof Map)))
    return `offset ${(row as { offset: number }).offset}`;
  if (kind === SHARDS) {
    const { after, isFinished } = row as ShardPosition;
    return isFinished ? 'finished' : after && `after ${after}`;
  }
  if (kind !== FILES) return undefined;
  if (row === true) return 'files from before the first start are passed over';
  const { lines, offset } = row as Progress;
  return `${counted(lines, 'line')}, ${counted(offset, 'byte')}`;
}
