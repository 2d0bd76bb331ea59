// Tests against the real servers of scripts/services. They fail without them.
import { defineConfig } from 'vitest/config';
import base from './vitest.config.mjs';

export default defineConfig({
  test: { ...base.test, include: ['test/servers/**/*.servers.ts'], testTimeout: 120_000 },
});
