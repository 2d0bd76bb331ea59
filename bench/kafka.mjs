import assert from 'node:assert/strict';
import { join } from 'node:path';
import { fillTopic, withBroker } from './support/broker.mjs';
import { pathOf } from './support/harness.mjs';
import { runNode } from './support/processes.mjs';
import { inTurns, MILLPOND, reportRace, runChecked } from './support/race.mjs';
import { count } from './support/report.mjs';
import { scaled } from './support/settings.mjs';

const KEYS = scaled(10_000);
const FILES = 5;
const LINES = scaled(1_000_000);
const RECORDS = FILES * LINES;
const TOPIC = 'amounts';
const RAW = "The client's raw fetch";
const KAFKAJS = 'kafkajs with a Map';

/** The running sum from a topic of three partitions, on a broker of its own on loopback. */
export default function kafka() {
  const workload = { keys: KEYS, files: FILES, lines: LINES };
  return withBroker((broker, dir) => measure(broker, fillTopic(broker, TOPIC, join(dir, 'input'), workload)));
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
