import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { startNode } from './support/processes.js';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

test('the examples and the public types check against the built package', async () => {
  const tsc = startNode([pathOf('../node_modules/typescript/bin/tsc'), '--project', pathOf('./types')]);
  expect(await tsc.ended).toMatchObject({ code: 0, stdout: '' });
});
