// Sums the files in a folder, and says how much memory that added. Usage: node --expose-gc held-memory.mjs INPUT CHECKPOINT
import { setTimeout } from 'node:timers/promises';
import { say, sumJob } from './sum.mjs';

async function memory() {
  globalThis.gc();
  // Buffers are freed in the background, after the collection that finds them.
  await setTimeout(100);
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  return { held: heapUsed + external, rss };
}

const [input, checkpoint] = process.argv.slice(2);
const { ssc, seen } = sumJob(input, checkpoint);
const caughtUp = new Promise((resolve) => ssc.on('batchCompleted', ({ idle }) => idle && resolve()));
const before = await memory();
await ssc.start();
await Promise.race([caughtUp, ssc.awaitTermination()]);
const after = await memory();
await ssc.stop();
say({ ...seen, heldBytes: after.held - before.held, residentBytes: after.rss - before.rss });
