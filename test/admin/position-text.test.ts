import { expect, test } from 'vitest';
import { describePosition } from '../../src/admin/position-text.js';

test.each([
  ['files', { offset: 2000, lines: 1 }, '1 line, 2,000 bytes'],
  ['offsets', { topicId: 'id', offset: 7, latest: 9 }, 'offset 7'],
  ['inbox', { topicId: 'id', offset: 7, latest: 9 }, 'offset 7'],
  ['shards', { after: '49', time: 1 }, 'after 49'],
  ['shards', { after: '49', time: 1, isFinished: true }, 'finished'],
  ['position', { offset: 2, lines: 1 }, '{ offset: 2, lines: 1 }'],
])("a position is described by its state's kind, whatever its shape: %s", (kind, value, text) => {
  expect(describePosition(kind, { key: 'k', value })).toEqual(['k', text]);
});
