// Tests that take too long for CI. A script in scripts/ starts the servers of each.
import { defineConfig } from 'vitest/config';
import base from './vitest.config.mjs';

export default defineConfig({
  test: { ...base.test, include: ['test/slow/**/*.slow.ts'], testTimeout: 300_000, hookTimeout: 60_000, isolate: true },
});
