import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { read } from '../support/library.js';
import { writeTree } from './frozen.mjs';

test('the example of docs/format.md is a store, and holds what the page says', async () => {
  const page = readFileSync(new URL('../../docs/format.md', import.meta.url), 'utf8');
  const files = [...page.matchAll(/^```text\n# (\S+)\n([^`]*)```/gm)].map(([, name, lines]) => {
    const hex = lines.replace(/ {2}.*/g, '').replace(/"(.*?)"/g, (_, text) => Buffer.from(text).toString('hex'));
    return [name, Buffer.from(hex.replace(/\s/g, ''), 'hex')];
  });
  expect(await read(writeTree(tempDir(), files), 'n')).toEqual(new Map([['a', 300]]));
});
