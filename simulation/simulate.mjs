// Runs seeds of the simulation, and prints what they exercised. docs/guarantees.md describes it.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { crc32 } from 'node:zlib';
import { Command, Option } from 'commander';
import { wholeNumber } from './arguments.mjs';
import { FAULT_KINDS } from './lives.mjs';
import { KINDS, runClusterSeed, runSeed } from './run.mjs';
import { Violation } from './world/world.mjs';

/** A cluster's run takes as long as many others, so only one seed in this many has one. */
const CLUSTER_EVERY = 28;

const options = new Command('npm run simulate --')
  .option('--seeds <count>', 'how many seeds to run', wholeNumber(1))
  .option('--from <seed>', 'the first of them', wholeNumber(0), 0)
  .option('--processes <count>', 'how many processes share the work', wholeNumber(1), 1)
  .option('--cluster', `run a cluster for every seed, and nothing else (default: also, for one in ${CLUSTER_EVERY})`)
  .option('--no-cluster', 'run no cluster')
  .addOption(
    new Option('--failure-points', 'for each seed, let every storage call fail in turn, in every way').conflicts(
      'cluster',
    ),
  )
  .option('--failures <count>', 'stop after this many violations', wholeNumber(1), 5)
  .option('--json', 'print the result as JSON')
  .option('--seed <seed>', 'replay one seed, and print its trace', wholeNumber(0))
  .addOption(
    new Option('--fault <kind>', 'with --seed: replay a failure point').choices(FAULT_KINDS).conflicts('cluster'),
  )
  .option('--at <call>', 'with --fault: the number of its call', wholeNumber(1), 1)
  .addOption(new Option('--share <rank>').argParser(Number).hideHelp())
  .parse()
  .opts();
const seeds = options.seeds ?? (options.failurePoints ? KINDS.length : 1000);

/** `digest` is a sum, so that it is the same however the runs are shared out. */
const total = { runs: 0, digest: 0, counts: {}, failures: [] };

function add({ runs, digest, counts, failures }) {
  total.runs += runs;
  total.digest = (total.digest + digest) >>> 0;
  for (const [what, count] of Object.entries(counts)) total.counts[what] = (total.counts[what] ?? 0) + count;
  total.failures.push(...failures);
}

async function run(seed, { isCluster, fault, print } = {}) {
  const runOne = isCluster ? runClusterSeed : runSeed;
  const { violation, digest, counts, hasStruck } = await runOne(seed, { fault, print });
  const more = isCluster ? ' --cluster' : fault ? ` --fault '${fault.kind}' --at ${fault.at}` : '';
  const replay = `npm run simulate -- --seed ${seed}${more}`;
  const problem = violation instanceof Violation ? violation.message : violation?.stack;
  add({ runs: 1, digest: crc32(replay, digest), counts, failures: violation ? [{ problem, replay }] : [] });
  return hasStruck;
}

async function runShare(rank) {
  const goesOn = () => total.failures.length < options.failures;
  // In blocks, so that each process gets every kind of run.
  const isMine = (number) => Math.floor(number / KINDS.length) % options.processes === rank;
  for (let seed = options.from; seed < options.from + seeds && goesOn(); seed++) {
    if (!options.failurePoints && isMine(seed)) {
      if (!options.cluster) await run(seed);
      if (options.cluster ?? seed % CLUSTER_EVERY === 0) await run(seed, { isCluster: true });
    }
    for (const kind of options.failurePoints ? FAULT_KINDS : []) {
      for (let at = 1; goesOn(); at++) if (isMine(at) && !(await run(seed, { fault: { at, kind } }))) break;
    }
  }
}

async function runChild(rank) {
  const child = fork(import.meta.filename, [...process.argv.slice(2), '--share', String(rank)]);
  child.on('message', add);
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`A process of the simulation ended with exit code ${code}`);
}

function report(seconds) {
  if (options.json) return console.log(JSON.stringify({ ...total, seconds }));
  for (const what of Object.keys(total.counts).sort())
    console.log(`${String(total.counts[what]).padStart(11)}  ${what}`);
  for (const { problem, replay } of total.failures) console.log(`\n${problem}\nTo replay: ${replay}`);
  const digest = total.digest.toString(16).padStart(8, '0');
  console.log(`\nRuns: ${total.runs}. Violations: ${total.failures.length}. Seconds: ${seconds}. Digest: ${digest}.`);
}

const startedAt = performance.now();
// Stack traces would take much of the time, and a replay shows them.
Error.stackTraceLimit = options.seed === undefined ? 0 : 20;
if (options.seed !== undefined) {
  const fault = options.fault && { at: options.at, kind: options.fault };
  await run(options.seed, { isCluster: options.cluster, fault, print: console.log });
} else if (options.share !== undefined || options.processes === 1) await runShare(options.share ?? 0);
else await Promise.all(Array.from({ length: options.processes }, (_, rank) => runChild(rank)));

if (options.share === undefined) {
  report(Math.round((performance.now() - startedAt) / 100) / 10);
  process.exitCode = total.failures.length > 0 ? 1 : 0;
} else process.send(total, () => process.disconnect());
