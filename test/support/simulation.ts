import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { startNode } from './processes.js';

const SCRIPT = fileURLToPath(new URL('../../simulation/simulate.mjs', import.meta.url));

export async function simulate(...args) {
  const { stdout, stderr } = await startNode([SCRIPT, '--json', ...args]).ended;
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}
