import { counted, preview } from '../base/text.js';

/** One of a source's positions for people: what it is of, and how far that has been read. */
export function describePosition({ key, value }: { key: unknown; value: unknown }): [of: string, text: string] {
  const { offset, lines, topicId } = (value ?? {}) as { offset?: unknown; lines?: unknown; topicId?: unknown };
  if (typeof key === 'string' && typeof topicId === 'string' && typeof offset === 'number') {
    return [key, `offset ${offset}`];
  }
  const isFile = typeof offset === 'number' && typeof lines === 'number';
  return [
    typeof key === 'string' ? key : preview(key),
    isFile ? `${counted(lines, 'line')}, ${counted(offset, 'byte')}` : preview(value),
  ];
}
