import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { startNode } from '../support/processes.js';

test('the example deploys three versions over one checkpoint, and rolls back', async () => {
  const { code, stdout, stderr } = await startNode([
    fileURLToPath(new URL('../../examples/upgrades/deploy.mjs', import.meta.url)),
  ]).ended;
  expect(code).toBe(0);
  expect([...stdout.matchAll(/spent ann\n(.*)/g)].map(([, value]) => value)).toEqual([
    '{"total":750,"largest":50}',
    '750',
  ]);
  expect(stdout).toMatch(/\{"key":"tea","value":3\}\n\{"key":"jam","value":2\}\n$/);
  expect(stderr).toMatch(/--drop-state products[\s\S]*this code is older/);
});
