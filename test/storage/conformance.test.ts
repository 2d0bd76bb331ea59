import { join } from 'node:path';
import { memfs } from 'memfs';
import { describe, test } from 'vitest';
import { diskStorage } from '../../src/storage/disk/disk-storage.js';
import { memoryStorage } from '../../src/storage/memory.js';
import { storageConformance } from '../../src/testing/conformance.js';
import { tempDir } from '../support/cleanup.js';

describe.each([
  ['memory', () => memoryStorage('memory://conformance')],
  ['disk', () => diskStorage(join(tempDir(), 'new', 'store'))],
  ['disk on memfs, with tiny segments', () => diskStorage('/store', { fs: memfs().fs, segmentBytes: 50 })],
])('%s', (_name, create) => {
  for (const { name, run } of storageConformance(create)) test(name, run);
});
