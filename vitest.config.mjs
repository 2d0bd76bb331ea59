import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    // One more than two cores, since many tests wait for a process or a tick.
    maxWorkers: 3,
    // Loading and compiling the source again for each file would take a quarter of the run.
    isolate: false,
  },
});
