import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { inScratch, pathOf } from './harness.mjs';
import { leaveUnrecorded } from './report.mjs';
import { writeWorkload } from './workload.mjs';

/** Gives `work` the address of a Kafka broker of its own on loopback, and a scratch folder. */
export async function withBroker(work) {
  const lacking = ['java', 'mvn', 'kcat'].filter((tool) => spawnSync(tool, ['-h']).error);
  if (lacking.length > 0) return leaveUnrecorded(`it needs ${lacking.join(' and ')}`);
  await inScratch(async (dir) => {
    const services = (action) =>
      execFileSync(pathOf('../scripts/services'), [action, 'kafka', dir], { encoding: 'utf8' });
    try {
      await work(/KAFKA_BROKERS=(\S+)/.exec(services('start'))[1], dir);
    } finally {
      services('stop');
    }
  });
}

/** Sends a workload, which it first writes into the folder `input`. Returns the right sums. */
export function fillTopic(broker, topic, input, workload) {
  const sums = writeWorkload(input, workload);
  const producer = ['-P', '-b', broker, '-t', topic, '-K', ',', '-X', 'enable.idempotence=true', '-X', 'linger.ms=20'];
  for (const file of readdirSync(input)) execFileSync('kcat', [...producer, '-l', join(input, file)]);
  return sums;
}
