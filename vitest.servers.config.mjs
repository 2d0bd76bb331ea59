// What CI runs after `npm test`: the tests that need the servers of scripts/services, and those that take long.
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';
import base from './vitest.config.mjs';

const LONGEST = /chaos|workers|kill|takeover|dashboard|postgres/;

/** Starts the longest files first, so that none runs alone at the end. */
class LongestFirst extends BaseSequencer {
  async sort(files) {
    return files.toSorted((a, b) => LONGEST.test(b.moduleId) - LONGEST.test(a.moduleId));
  }
}

export default defineConfig({
  test: {
    ...base.test,
    include: ['test/**/*.servers.ts', 'test/**/*.long.ts'],
    testTimeout: 120_000,
    // Some client libraries keep state for the whole process.
    isolate: true,
    sequence: { sequencer: LongestFirst },
  },
});
