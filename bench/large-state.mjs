import assert from 'node:assert/strict';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inScratch, pathOf, report } from './support/harness.mjs';
import { runNode } from './support/processes.mjs';
import { scaled } from './support/settings.mjs';

const KEYS = scaled(10_000_000);
const SAMPLE = scaled(100_000);
const HEAP_MB = 256;
const GB = 1e9;

/** Every key once, in a scattered order: the step is a prime that does not divide `KEYS`. */
function writeKeys(path, from, until) {
  writeFileSync(
    path,
    Array.from({ length: until - from }, (_, n) => `user-${((from + n) * 7_368_787) % KEYS}\n`).join(''),
  );
}

/** Runs the job until all its input is committed, and kills it. */
async function runAndKill(args) {
  const { messages, peakBytes } = await runNode(
    [`--max-old-space-size=${HEAP_MB}`, pathOf('jobs/large-state.mjs'), ...args, KEYS],
    { killAt: ({ event }) => event === 'done' },
  );
  const first = (name) => messages.find(({ event }) => event === name);
  return { recovered: first('recovered'), done: { ...first('done'), peakBytes } };
}

/** State far larger than the heap is written, killed and recovered: from the local copy, and then without it. */
export default function largeState() {
  return inScratch(async (dir) => {
    const [input, checkpoint, stateDir] = ['input', 'checkpoint', 'state'].map((name) => join(dir, name));
    mkdirSync(input);
    for (let from = 0; from < KEYS; from += 1e6)
      writeKeys(join(input, `keys-${from}`), from, Math.min(KEYS, from + 1e6));
    const show = (what, seconds, { peakBytes }) =>
      report(
        what,
        `${seconds.toFixed(0)} s, peak memory ${(peakBytes / GB).toFixed(2)} GB`,
        'under 1 GB',
        peakBytes < GB,
      );

    const { done } = await runAndKill([input, checkpoint, stateDir]);
    show(`${KEYS.toLocaleString('en')} keys written`, done.seconds, done);
    for (const what of ['recovered with the local copy', 'recovered without it']) {
      writeKeys(join(input, what), 0, SAMPLE);
      const events = await runAndKill([input, checkpoint, stateDir]);
      assert.equal(events.done.found, SAMPLE, 'the sampled keys that have their value');
      show(what, events.recovered.seconds, events.done);
      rmSync(stateDir, { recursive: true });
    }
  });
}
