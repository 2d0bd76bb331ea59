import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { inScratch, pathOf } from './support/harness.mjs';
import { runNode } from './support/processes.mjs';
import { inTurns, MILLPOND, reportRace, runChecked } from './support/race.mjs';
import { count, leaveUnrecorded } from './support/report.mjs';
import { scaled } from './support/settings.mjs';
import { writeWorkload } from './support/workload.mjs';

const KEYS = scaled(10_000);
const FILES = 5;
const LINES = scaled(1_000_000);
const RECORDS = FILES * LINES;
const TOPIC = 'amounts';
const RAW = "The client's raw fetch";
const KAFKAJS = 'kafkajs with a Map';

/** The running sum from a topic of three partitions, on a broker of its own on loopback. */
export default async function kafka() {
  const lacking = ['java', 'mvn', 'kcat'].filter((tool) => spawnSync(tool, ['-h']).error);
  if (lacking.length > 0) return leaveUnrecorded(`it needs ${lacking.join(' and ')}`);
  await inScratch(async (dir) => {
    const services = (action) =>
      execFileSync(pathOf('../scripts/services'), [action, 'kafka', dir], { encoding: 'utf8' });
    try {
      const [, broker] = /KAFKA_BROKERS=(\S+)/.exec(services('start'));
      await measure(broker, fillTopic(broker, join(dir, 'input')));
    } finally {
      services('stop');
    }
  });
}

function fillTopic(broker, input) {
  const sums = writeWorkload(input, { keys: KEYS, files: FILES, lines: LINES });
  const producer = ['-P', '-b', broker, '-t', TOPIC, '-K', ',', '-X', 'enable.idempotence=true', '-X', 'linger.ms=20'];
  for (const file of readdirSync(input)) execFileSync('kcat', [...producer, '-l', join(input, file)]);
  return sums;
}

async function measure(broker, sums) {
  const launch = (path, ...args) => runNode([pathOf(path), broker, TOPIC, ...args]);
  const total = sums.reduce((a, b) => a + b);
  const raw = { name: RAW, run: () => launch('peers/kafka-raw-fetch.mjs', RECORDS) };
  const sides = [
    { name: MILLPOND, run: () => runChecked(sums, (checkpoint) => launch('jobs/kafka-sum.mjs', checkpoint)) },
    raw,
    {
      name: KAFKAJS,
      async run() {
        const result = await launch('peers/kafkajs-sum.mjs', RECORDS);
        assert.equal(result.last.total, total, 'the total of kafkajs');
        return result;
      },
    },
  ];
  // So that the first side does not meet a cold broker.
  await raw.run();
  const comparisons = [
    [MILLPOND, RAW, 0.5],
    [MILLPOND, KAFKAJS, 1],
  ];
  reportRace(`A running sum over ${count(KEYS)} keys, from Kafka`, await inTurns(sides), RECORDS, comparisons);
}
