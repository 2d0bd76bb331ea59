// Sums the files in a folder, and says what it recovered and each batch. Usage: node watched-sum.mjs INPUT CHECKPOINT [once]
import { say, sumJob } from './sum.mjs';

const [input, checkpoint, mode] = process.argv.slice(2);
const { ssc, seen } = sumJob(input, checkpoint);
ssc.on('recovered', say);
ssc.on('batchCompleted', () => say(seen));
await ssc.start({ once: mode === 'once' });
await ssc.awaitTermination();
