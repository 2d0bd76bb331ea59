// Sums the files in a folder, and ends. Usage: node running-sum.mjs INPUT CHECKPOINT [plain|leveldb|object|timeout]
import { say, sumJob } from './sum.mjs';

const [input, checkpoint, variant] = process.argv.slice(2);
const { ssc, seen } = sumJob(input, checkpoint, { variant });

const start = performance.now();
await ssc.start({ once: true });
await ssc.awaitTermination();
say({ ...seen, seconds: (performance.now() - start) / 1000 });
