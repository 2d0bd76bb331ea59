import assert from 'node:assert/strict';
import { join } from 'node:path';
import { checkSums, inScratch, median, pathOf } from './harness.mjs';
import { available, runPeer } from './peers.mjs';
import { runNode } from './processes.mjs';
import { chart, count, digits, peakOf, report, reportRatio, runsOf } from './report.mjs';
import { BASELINE, ROUNDS, scaled } from './settings.mjs';
import { writeWorkload } from './workload.mjs';

const FILES = 20;
const LINES = scaled(1_000_000);
const RECORDS = FILES * LINES;

export const MILLPOND = 'Millpond';

/** Runs one of our jobs on a new checkpoint, and checks the totals that it leaves there. */
export function runChecked(sums, launch, sumOf) {
  return inScratch(async (dir) => {
    const checkpoint = join(dir, 'checkpoint');
    const result = await launch(checkpoint);
    await checkSums(checkpoint, sums, sumOf);
    return result;
  });
}

export function fromFiles(name, variant, { sumOf, rounds } = {}) {
  const runOf = (job) => (input, sums) =>
    runChecked(sums, (checkpoint) => runNode([job, input, checkpoint, variant]), sumOf);
  const baseline = BASELINE && {
    name: `${name}, baseline`,
    rounds,
    run: runOf(join(BASELINE, 'bench/jobs/running-sum.mjs')),
  };
  return { name, rounds, run: runOf(pathOf('jobs/running-sum.mjs')), baseline };
}

export function fromSocket(name) {
  const launch = async (input, checkpoint) => {
    let sender;
    const { port } = await new Promise((onMessage, reject) => {
      sender = runNode([pathOf('support/sender.mjs'), input], { onMessage });
      sender.catch(reject);
    });
    const [result] = await Promise.all([runNode([pathOf('jobs/socket-sum.mjs'), port, checkpoint, RECORDS]), sender]);
    return result;
  };
  return { name, run: (input, sums) => runChecked(sums, (checkpoint) => launch(input, checkpoint)) };
}

export const bareLoop = { name: 'Bare loop', run: (input) => runNode([pathOf('peers/bare-loop.mjs'), input]) };

/** The sides take turns, so that all see the same noise. Returns each one's runs, by name. */
export async function inTurns(sides, ...args) {
  const runs = new Map(sides.map(({ name }) => [name, []]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { name, run, rounds = ROUNDS } of sides) if (round < rounds) runs.get(name).push(await run(...args));
  }
  return runs;
}

/** Races our sides and the peers over one seeded input. Each of `comparisons` is `[side, other side, the least ratio]`. */
export async function race(keys, entrants, comparisons, note = '') {
  const peers = await available(...entrants.filter(({ engine }) => engine));
  const sides = [
    ...entrants.filter(({ engine }) => !engine).flatMap((side) => (side.baseline ? [side, side.baseline] : side)),
    ...peers.map((peer) => ({ ...peer, run: (input) => runPeer(peer, input) })),
  ];
  await inScratch(async (input) => {
    const sums = writeWorkload(input, { keys: scaled(keys), files: FILES, lines: LINES });
    const title = `A running sum over ${count(scaled(keys))} keys${note}`;
    const changes = entrants.flatMap(({ name, baseline }) => (baseline ? [[name, baseline.name]] : []));
    reportRace(title, await inTurns(sides, input, sums), RECORDS, [...comparisons, ...changes]);
  });
}

/** Each side's rate, their ratios and a chart. Every run must have emitted `records`. */
export function reportRace(title, runsBySide, records, comparisons) {
  const rates = new Map();
  for (const [name, runs] of runsBySide) {
    for (const { last } of runs) assert.equal(last.records, records, `the records that ${name} emitted`);
    const all = runs.map(({ last }) => records / last.seconds / 1e6);
    const range = all.length > 1 ? `, from ${digits(Math.min(...all))} to ${digits(Math.max(...all))}` : '';
    rates.set(name, median(all));
    report(name, `${digits(median(all))} million records a second (${runsOf(runs)}${range}), ${peakOf(runs)}`);
  }
  for (const [name, other, atLeast] of comparisons) {
    if (!rates.has(name) || !rates.has(other)) continue;
    reportRatio(`${name} ÷ ${other}`, rates.get(name) / rates.get(other), atLeast ? { atLeast } : {});
  }
  chart(title, 'million records a second; longer is better', [...rates]);
}
