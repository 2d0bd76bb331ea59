// CHAOS_SECONDS=600 adds that long a run of random faults, which SEED chooses.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { seededBelow } from '../../bench/support/workload.mjs';
import { tempDir } from '../support/cleanup.js';
import { clusterSums } from '../support/cluster-sums.js';
import { services } from '../support/kafka-sums.js';
import { newS3Location } from '../support/s3-location.js';

const SECONDS = Number(process.env.CHAOS_SECONDS ?? 0);
const SESSION_MS = 3000;
const MEMBERS_MAX = 3;

/** One member on S3 and a broker of its own, under steady input, and what can happen to them. */
async function startCluster() {
  const dir = tempDir();
  onTestFinished(async ({ task }) => {
    // A broker that has not come back whole looks like members that are stuck.
    const log = readFileSync(join(dir, 'kafka', 'log'), 'utf8');
    if (task.result.state === 'fail')
      console.error(log.match(/ERROR (.*\n){1,12}/g)?.slice(0, 10) ?? 'The broker logged no error.');
    await services('stop', 'kafka', dir);
  }, 60_000);
  const { KAFKA_BROKERS } = await services('start', 'kafka', dir);
  const sums = await clusterSums({ location: await newS3Location(), brokers: [KAFKA_BROKERS] });
  const members = [];
  const take = (rank) => members.splice(rank, 1)[0];
  const cluster = {
    members,
    settled: () => sums.untilSharing(members),
    add: () => members.push(sums.keep(sums.start(['--cluster', '--session-timeout', `${SESSION_MS}`]))),
    async stop(rank) {
      const { code, signal } = await sums.end(take(rank), 'SIGTERM');
      // The signal itself ends one that has only just been launched.
      expect(code ?? signal).toBeOneOf([0, 'SIGTERM']);
    },
    kill: (rank) => sums.end(take(rank), 'SIGKILL'),
    async freeze(rank, meanwhile) {
      const frozen = take(rank);
      frozen.child.kill('SIGSTOP');
      await meanwhile();
      frozen.child.kill('SIGCONT');
      members.push(frozen);
    },
    async restartBroker(isKilled) {
      if (isKilled) process.kill(Number(readFileSync(join(dir, 'kafka', 'pid'), 'utf8')), 'SIGKILL');
      await services('stop', 'kafka', dir);
      await services('start', 'kafka', dir);
    },
    async finish() {
      await sums.caughtUp();
      while (members.length > 0) await cluster.stop(0);
      await sums.check();
    },
  };
  sums.feed();
  cluster.add();
  await cluster.settled();
  return cluster;
}

test('totals and saved results stay exact as members come, go, die and freeze, and the broker restarts', async () => {
  const { add, stop, kill, freeze, restartBroker, settled, finish } = await startCluster();
  const steps = [
    () => [add(), add()],
    () => kill(0),
    add,
    () => freeze(0, settled),
    () => restartBroker(false),
    () => Promise.all([stop(0), stop(0)]),
  ];
  for (const step of steps) {
    await step();
    await settled();
  }
  await finish();
}, 600_000);

test.runIf(SECONDS > 0)(
  'they stay exact under random faults, which do not wait for each other',
  async () => {
    const below = seededBelow(Math.imul(Number(process.env.SEED ?? 1), 2_654_435_761));
    const { members, add, stop, kill, freeze, restartBroker, settled, finish } = await startCluster();
    const any = () => below(members.length);
    const pause = () => setTimeout(below(2 * SESSION_MS));
    const faults = {
      stop: () => stop(any()),
      kill: () => kill(any()),
      pause: () => freeze(any(), pause),
      freeze: () => freeze(any(), settled),
      replace: () => Promise.all([kill(any()), add()]),
    };
    for (const end = Date.now() + SECONDS * 1000; Date.now() < end; ) {
      while (members.length < 2 || (members.length < MEMBERS_MAX && below(2) === 0)) add();
      await (below(3) === 0 ? settled() : pause());
      const name = below(15) === 0 ? 'broker' : Object.keys(faults)[below(Object.keys(faults).length)];
      console.log(`${new Date().toJSON()} ${name}, of ${members.length} members`);
      if (name !== 'broker') await faults[name]();
      // A member that finds no broker at its start gives up, as it should.
      else await settled().then(() => restartBroker(below(2) === 0));
    }
    await settled();
    await finish();
  },
  SECONDS * 1000 + 600_000,
);
