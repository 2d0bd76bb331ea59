// Sums RECORDS lines from a port on loopback, and ends. Usage: node socket-sum.mjs PORT CHECKPOINT RECORDS
import { say, sumJob } from './sum.mjs';

const [port, checkpoint, records] = process.argv.slice(2);
const { ssc, seen } = sumJob(Number(port), checkpoint);
ssc.on('batchCompleted', () => seen.records >= Number(records) && ssc.stop());

const start = performance.now();
await ssc.start();
await ssc.awaitTermination();
say({ ...seen, seconds: (performance.now() - start) / 1000 });
