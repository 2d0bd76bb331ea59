// Real processes that share out fixtures/cluster-sum-job.mjs, beside the results that they should reach.
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFailed, onTestFinished } from 'vitest';
import { seededBelow } from '../../bench/support/workload.mjs';
import { readCommitted, useKafka } from './kafka.js';
import { cli, dumped, fixture, startCli } from './processes.js';

const PATIENCE_MS = 180_000;
const KEYS = 60;

const jsonLines = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line));

export const logOf = ({ stderr }) => jsonLines(stderr);

export function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** By process id, the tasks that a command and its workers say that they run. */
export function tasksIn(command) {
  const tasks = new Map();
  for (const { pid, task, event } of logOf(command).filter(({ event }) => event)) {
    tasks.set(pid, tasks.get(pid) ?? new Set());
    if (event === 'taskStarted') tasks.get(pid).add(task);
    else tasks.get(pid).delete(task);
  }
  return new Map([...tasks].filter(([pid]) => isAlive(pid)));
}

export async function clusterSums({ location, brokers, partitions = 3 }) {
  const kafka = await useKafka(brokers);
  const [input, output] = await Promise.all([0, 1].map(() => kafka.createTopic({ partitions })));
  const below = seededBelow();
  const commands = [];
  /** Those that must not end. */
  const living = new Set();
  let feeding;
  onTestFailed(() => console.error(commands.map(({ stderr }) => stderr.slice(-20_000)).join('\n')));
  onTestFinished(() => self.stopFeeding());

  const self = {
    kafka,
    input,
    /** With `location: undefined` it gives no --checkpoint. */
    start(flags, { location: where, ...more } = { location }) {
      const settings = JSON.stringify({ brokers: kafka.brokers, input, output, ...more });
      const checkpoint = where === undefined ? [] : ['--checkpoint', where];
      const command = startCli(['run', fixture('cluster-sum-job.mjs'), ...checkpoint, ...flags, '--', settings]);
      commands.push(command);
      return command;
    },
    /** From now on every wait fails if it ends, other than through `end`. */
    keep(command) {
      living.add(command);
      return command;
    },
    end(command, signal) {
      living.delete(command);
      return command.kill(signal);
    },
    send: (count) =>
      kafka.send(
        input,
        Array.from({ length: count }, (_, n) => ({
          partition: n % partitions,
          value: `k${below(KEYS)},${1 + below(100)}`,
        })),
      ),
    /** What fails or lands twice in an outage does no harm, since the topic itself says what is right. */
    feed() {
      const own = { isOn: true };
      own.done = (async () => {
        for (; own.isOn; await setTimeout(100)) await self.send(30).catch(() => {});
      })();
      feeding = own;
    },
    async stopFeeding() {
      if (feeding) await Object.assign(feeding, { isOn: false }).done;
    },
    async until(isDone, what) {
      for (const deadline = Date.now() + PATIENCE_MS; !(await isDone()); await setTimeout(100)) {
        for (const { child } of living) expect(child.exitCode ?? child.signalCode, 'the end of a member').toBeNull();
        if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
      }
    },
    /** Until that many processes of these commands share all tasks evenly, and each task has since committed records there. */
    async untilSharing(sharing, processes = sharing.length) {
      const marks = sharing.map(({ stdout }) => stdout.lastIndexOf('\n') + 1);
      const isSettled = () => {
        const shares = sharing.flatMap((command) => [...tasksIn(command)]);
        const sizes = shares.map(([, tasks]) => tasks.size);
        const batches = sharing.flatMap(({ stdout }, rank) => jsonLines(stdout.slice(marks[rank])));
        const held = shares.flatMap(([pid, tasks]) => [...tasks].map((task) => ({ pid, task })));
        return (
          sizes.length === processes &&
          Math.max(...sizes) - Math.min(...sizes) <= 1 &&
          held.length === 2 * partitions &&
          new Set(held.map(({ task }) => task)).size === held.length &&
          held.every(({ pid, task }) => batches.some((batch) => batch.pid === pid && batch.task === task))
        );
      };
      await self.until(isSettled, `${processes} processes to share the tasks`);
    },
    /** Ends the input, and waits until as many results have come out. */
    async caughtUp() {
      await self.stopFeeding();
      const { length } = await readCommitted(input, kafka.brokers);
      await self.until(async () => (await readCommitted(output, kafka.brokers)).length >= length, 'the last results');
    },
    /** Each key's results count from 1 without a repeat or a gap, and they and the state end at the input's totals. */
    async check() {
      const [totals, saved] = [new Map(), new Map()];
      for (const { payload } of await readCommitted(input, kafka.brokers)) {
        const [key, amount] = payload.split(',');
        const { count, sum } = totals.get(key) ?? { count: 0, sum: 0 };
        totals.set(key, { count: count + 1, sum: sum + Number(amount) });
      }
      for (const { key, payload } of await readCommitted(output, kafka.brokers)) {
        const [count, sum] = payload.split(' ').map(Number);
        expect(count, `the next result of ${key}`).toBe((saved.get(key)?.count ?? 0) + 1);
        saved.set(key, { count, sum });
      }
      expect(totals.size).toBeGreaterThan(0);
      expect(saved).toEqual(totals);
      const stored = [...(await dumped(location, 'sums'))].map(([key, { count, sum }]) => [key, { count, sum }]);
      expect(new Map(stored)).toEqual(totals);
      expect(await cli(['verify', location])).toMatchObject({ code: 0 });
    },
  };
  return self;
}
