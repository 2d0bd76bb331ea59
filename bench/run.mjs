// Usage: npm run bench [-- NAME...]
import { cpus } from 'node:os';

const BENCHMARKS = ['throughput', 'windows', 'scaling', 's3', 'large-state'];

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !BENCHMARKS.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". Use any of: ${BENCHMARKS.join(', ')}.`);
  process.exit(2);
}
console.log(`Node ${process.versions.node}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of asked.length > 0 ? asked : BENCHMARKS) {
  console.log(name);
  await (await import(`./${name}.mjs`)).default();
}
