import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import { startS3Fake } from '../test/support/s3-fake.mjs';
import { fillTopic, withBroker } from './support/broker.mjs';
import { checkSums, median, secondsOf } from './support/harness.mjs';
import { Members, recordsIn } from './support/members.mjs';
import { count, digits, report, reportRatio, runsOf } from './support/report.mjs';
import { ROUNDS, scaled } from './support/settings.mjs';
import { seededBelow } from './support/workload.mjs';

const KEYS = 100_000;
const PARTITIONS = 2;
/** An input task and a keyed task for each partition. */
const TASKS = 2 * PARTITIONS;
const HEAVY_RECORDS = scaled(10_000);
const HOP_RECORDS = scaled(2_000_000);
const RECORDS_A_SECOND = 10_000;
const BATCHES = { busy: 15, idle: 5 };
const LATENCY_MS = 50;
const SESSION_SECONDS = 10;
const KAFKA_APIS = {
  0: 'Produce',
  1: 'Fetch',
  2: 'ListOffsets',
  3: 'Metadata',
  8: 'OffsetCommit',
  9: 'OffsetFetch',
  21: 'DeleteRecords',
};

const PARTS = { workers, hop, s3 };
export const parts = Object.keys(PARTS);

/** Real members of the running sum, on a broker of their own. */
export default function cluster(asked) {
  return withBroker(async (broker, dir) => {
    const client = new Kafka({ brokers: [broker], logLevel: logLevel.NOTHING });
    const [admin, producer] = [client.admin(), client.producer({ createPartitioner: Partitioners.DefaultPartitioner })];
    const started = [];
    const newJob = async (topic, location, variant = 'plain') => {
      await admin.createTopics({ topics: [{ topic, numPartitions: PARTITIONS }], waitForLeaders: false });
      const members = new Members([broker, topic, location, variant]);
      started.push(members);
      return { members, location, input: new Input(producer, topic) };
    };
    try {
      await Promise.all([admin.connect(), producer.connect()]);
      for (const part of asked) await PARTS[part]({ broker, dir, newJob });
    } finally {
      await Promise.allSettled([admin.disconnect(), producer.disconnect(), ...started.map((one) => one.stop())]);
    }
  });
}

/** A topic, and the right sums of what was sent to it. */
class Input {
  sums = new Float64Array(KEYS);
  #below = seededBelow();
  #send;

  constructor(producer, topic) {
    this.#send = (messages) => producer.send({ topic, messages });
  }

  send(records) {
    return this.#send(
      Array.from({ length: records }, (_, rank) => {
        const [key, amount] = [this.#below(KEYS), 1 + this.#below(100)];
        this.sums[key] += amount;
        return { partition: rank % PARTITIONS, key: `user-${key}`, value: `${amount}` };
      }),
    );
  }

  /** Sends at a steady rate for as long as `work` takes. */
  async during(work) {
    let isDone = false;
    const feed = async () => {
      while (!isDone) await Promise.all([this.send(RECORDS_A_SECOND / 10), setTimeout(100)]);
    };
    const working = work().finally(() => {
      isDone = true;
    });
    await Promise.all([working, feed()]);
  }
}

async function workers({ dir, newJob }) {
  const sides = [];
  for (const size of [1, 2]) {
    const job = await newJob(`heavy${size}`, join(dir, `heavy${size}`), 'heavy');
    job.members.start('--workers', `${size}`);
    await job.members.untilSharing(TASKS, size);
    sides.push({ ...job, runs: [] });
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { members, input, runs } of sides) {
      const isDone = (messages) => recordsIn(messages) >= HEAVY_RECORDS;
      const done = members.until(isDone);
      // The client takes seconds to encode so large a request, which lands as a whole.
      await input.send(HEAVY_RECORDS);
      runs.push(await secondsOf(() => done));
    }
  }
  for (const { members, location, input } of sides) {
    await members.stop();
    await checkSums(location, input.sums);
  }
  const [one, two] = sides.map(({ runs }) => median(runs));
  const detail = `${digits(two)} s against ${digits(one)} s, ${runsOf(sides[0].runs)}`;
  reportRatio('two workers ÷ one, with a CPU-heavy function', one / two, { atLeast: 1.5 }, detail);
}

async function hop({ broker, dir, newJob }) {
  const { members, location } = await newJob('backlog', join(dir, 'backlog'));
  const sums = fillTopic(broker, 'backlog', join(dir, 'input'), { keys: KEYS, files: 1, lines: HOP_RECORDS });
  members.start('--workers', '1');
  const messages = await members.until((messages) => recordsIn(messages) >= HOP_RECORDS);
  await members.stop();
  await checkSums(location, sums);
  const seconds = (messages.at(-1).atMs - messages[0].atMs) / 1000;
  report('records a second through a hop, on one member', count(HOP_RECORDS / seconds));
}

/** Against the tests' fake S3 on loopback, in this process. */
async function s3({ newJob }) {
  const fake = await startS3Fake();
  Object.assign(process.env, fake.env);
  const { members, location, input } = await newJob('amounts', fake.url('cluster'));
  try {
    members.start('--cluster');
    await members.untilSharing(TASKS, 1);
    await members.until((messages) => messages.length >= 2 * TASKS);
    await countRequests('idle', fake, members);
    await input.during(async () => {
      await members.until((messages) => recordsIn(messages) >= RECORDS_A_SECOND);
      await countRequests('busy', fake, members);
      fake.latencyMs = LATENCY_MS;
      await handOver(members);
    });
    // A kill may have cut off the news of a commit, so the count of records cannot tell when all are through.
    await members.until(
      (messages) => messages.length > 3 * TASKS && !messages.slice(-3 * TASKS).some(({ records }) => records),
    );
    await members.stop();
    fake.latencyMs = 0;
    await checkSums(location, input.sums);
  } finally {
    await members.stop().finally(() => fake.close());
  }
}

/** Over whole batch intervals of one member. */
async function countRequests(mode, fake, members) {
  const batches = BATCHES[mode];
  const { task: pacer, sent: before } = (await members.until((messages) => messages.length > 0))[0];
  const requests = [];
  const rule = fake.inject({ times: Number.POSITIVE_INFINITY }, ({ kind, key, apply, send }) => {
    send(apply());
    requests.push({ kind, key, bytes: kind === 'PUT' ? fake.objects.get(key).length : 0 });
  });
  const messages = await members.until((all) => all.filter(({ task }) => task === pacer).length >= batches);
  rule.remove();
  const records = recordsIn(messages);
  assert.equal(records > 0, mode === 'busy');

  const groups = {
    'an input task': requests.filter(({ key }) => key.includes('/tasks/amounts-')),
    'a keyed task': requests.filter(({ key }) => key.includes('/tasks/sums-')),
  };
  for (const [who, own] of Object.entries(groups)) {
    report(`S3 requests a batch of ${who}, ${mode}`, byKind(tally(own), batches * PARTITIONS));
    const bytes = own.reduce((sum, { bytes }) => sum + bytes, 0);
    if (records > 0) report(`bytes to S3 a record, from ${who}`, digits(bytes / records));
  }
  const others = requests.filter(({ key }) => !key.includes('/tasks/'));
  report(`S3 requests a batch that name no task, for each task, ${mode}`, byKind(tally(others), batches * TASKS));

  const { sent } = messages.findLast(({ task }) => task === pacer);
  const kafka = Object.entries(sent.requests).map(([api, all]) => [
    KAFKA_APIS[api] ?? `API ${api}`,
    all - (before.requests[api] ?? 0),
  ]);
  report(`Kafka requests a batch of the member's ${TASKS} tasks, ${mode}`, byKind(kafka, batches));
  if (records > 0) report('bytes to Kafka a record', digits((sent.bytes - before.bytes) / records));
}

function tally(requests) {
  return ['PUT', 'GET', 'LIST', 'DELETE'].map((kind) => [kind, requests.filter((one) => one.kind === kind).length]);
}

function byKind(counts, divisor) {
  const made = counts.filter(([, all]) => all > 0);
  return made.map(([kind, all]) => `${digits(all / divisor)} ${kind}`).join(', ') || 'none';
}

async function handOver(members) {
  const stopped = await loseMember(members, 'SIGTERM');
  report('a clean hand-over, from SIGTERM until the tasks run again', `${digits(stopped.runs)} s`);
  report('the same, until each has committed a batch', `${digits(stopped.commits)} s`);
  const { runs, commits, recovery } = await loseMember(members, 'SIGKILL');
  report(
    'from a kill until the tasks run again',
    `${digits(runs)} s, of which ${digits(recovery)} s is recovery`,
    `at most ${SESSION_SECONDS} s and recovery`,
    runs <= SESSION_SECONDS + recovery,
  );
  report('from a kill until each has committed a batch', `${digits(commits)} s`, 'at most 15 s', commits <= 15);
}

/** Adds a second member, and ends it once it has its share. Resolves to seconds, of the slowest of its tasks. */
async function loseMember(members, signal) {
  const pid = members.start('--cluster');
  const lost = [...(await members.untilSharing(TASKS, 2))].filter(([, owner]) => owner === pid).map(([task]) => task);
  const firsts = (messages, isWanted) =>
    lost.map((task) => messages.find((message) => message.task === task && message.pid !== pid && isWanted(message)));
  const starts = (messages) => firsts(messages, ({ isStart }) => isStart);
  const commits = (messages) => firsts(messages, ({ records }) => records > 0);
  await members.until((messages) => recordsIn(messages.filter((message) => message.pid === pid)) > 0);

  const endedAt = performance.now();
  const isBack = (messages) => [...starts(messages), ...commits(messages)].every(Boolean);
  const [messages] = await Promise.all([members.until(isBack), members.end(pid, signal)]);
  const secondsTo = (found) => (Math.max(...found.map(({ atMs }) => atMs)) - endedAt) / 1000;
  const recovery = Math.max(...starts(messages).map(({ recoveryMs }) => recoveryMs)) / 1000;
  return { runs: secondsTo(starts(messages)), commits: secondsTo(commits(messages)), recovery };
}
