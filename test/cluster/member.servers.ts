import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { StateSpec, StreamingContext } from 'millpond';
import { offsetRanges, saveToKafka } from 'millpond/kafka';
import { openStore } from 'millpond/state';
import { describe, expect, it } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { hdfsFolder } from '../support/hdfs.js';
import { failureOf, until } from '../support/jobs.js';
import { readCommitted, useKafka } from '../support/kafka.js';
import { counting, jobOn, newMember, runOnce, untilSharing } from '../support/members.js';
import { newS3Location } from '../support/s3-location.js';

const WORDS = Array.from({ length: 40 }, (_, rank) => `w${rank}`);
const each = (count) => Object.fromEntries(WORDS.map((word) => [word, count]));
const add = (a, b) => a + b;
const ignore = () => {};

/** A topic, and a function that sends every word to each of its partitions. */
async function input(partitions = 2) {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions });
  const sendTo = (partition) =>
    kafka.send(
      topic,
      WORDS.map((value) => ({ value, partition })),
    );
  const send = () => Promise.all(Array.from({ length: partitions }, (_, partition) => sendTo(partition)));
  return { kafka, topic, send, sendTo };
}

/** The state in the tasks of a folder, which must not share a key. */
async function stateIn(location, name, options) {
  const entries = [];
  for (const task of readdirSync(join(location, 'tasks'))) {
    const store = await openStore(join(location, 'tasks', task), { readOnly: true });
    for await (const entry of store.state(name, options).entries()) entries.push(entry);
    await store.close();
  }
  expect(new Set(entries.map(([key]) => key)).size).toBe(entries.length);
  return Object.fromEntries(entries);
}

function collecting(stream, into) {
  stream.foreachRDD((rdd, time, { task }) => into.push(...rdd.collect().map((record) => ({ record, time, task }))));
}

const latest = (seen) => Object.fromEntries(seen.map(({ record }) => record));

describe('members', () => {
  it.each([
    ['S3', newS3Location],
    ['HDFS', () => hdfsFolder().url()],
  ])('share the tasks on %s, hand them over cleanly, and deliver each result once', async (_, newPlace) => {
    const { kafka, topic, send } = await input(3);
    const [location, seen] = [await newPlace(), []];
    const job = jobOn(topic, (words) => collecting(counting(words), seen));
    const [a, b] = [newMember(location, job, { url: 'http://127.0.0.1:1' }), newMember(location, job)];
    await a.start();
    await send();
    await Promise.all([b.start(), send()]);
    await untilSharing([a, b], [3, 3]);
    await send();
    await until(() => b.tasks().every(({ id, member }) => member === (a.own.has(id) ? a : b).name), 'the owners');
    expect(b.tasks().filter(({ url }) => url)).toHaveLength(3);
    await Promise.all([a.stop(), send()]);
    await untilSharing([b], [6]);
    await until(() => seen.length >= 12 * WORDS.length, 'the results');
    expect(latest(seen)).toEqual(each(12));
    expect(new Set(seen.map(({ record }) => `${record}`)).size).toBe(seen.length);
    expect(new Set(seen.map(({ task }) => task))).toEqual(new Set(['counts-0', 'counts-1', 'counts-2']));
    expect([...a.stopped, ...b.stopped].filter(({ error }) => error)).toEqual([]);

    const hop = b.tasks().at(-1).topic;
    const isTrimmed = ({ low, high }) => low === high && high !== '0';
    await until(async () => (await kafka.admin.fetchTopicOffsets(hop)).every(isTrimmed), 'the hop to be trimmed');
  });

  it('keep their tasks while a function blocks the event loop for longer than the session', async () => {
    const { kafka, topic } = await input(1);
    const seen = [];
    const block = (word) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4000) && word;
    const member = newMember(
      tempDir(),
      jobOn(topic, (words) => collecting(words.map(block), seen)),
    );
    await member.start();
    const { group } = member.membership.layout.cluster;
    const ids = async () => (await kafka.admin.describeGroups([group])).groups[0].members.map((one) => one.memberId);
    const before = await ids();
    await kafka.send(topic, ['a']);
    await until(() => seen.length > 0, 'the record');
    expect(await ids()).toEqual(before);
    expect(before).toHaveLength(1);
  });

  it('log in with a password that only the main thread can give', async () => {
    const { topic, send } = await input(1);
    const sasl = { mechanism: 'PLAIN', username: 'millpond', password: async () => 'test-password' };
    const source = { brokers: [process.env.KAFKA_SASL_BROKERS], sasl };
    const location = tempDir();
    await send();
    await runOnce(
      location,
      jobOn(topic, (words) => collecting(counting(words), []), { source }),
    );
    expect(await stateIn(location, 'counts')).toEqual(each(1));
  });

  it('take a task back when a writer from outside the group has fenced it', async () => {
    const { topic, send } = await input(1);
    const [location, seen] = [await newS3Location(), []];
    const member = newMember(
      location,
      jobOn(topic, (words) => collecting(counting(words), seen)),
    );
    await member.start();
    await (await openStore(`${location}/tasks/counts-0`)).close();
    await send();
    await until(() => seen.length === WORDS.length, 'the results');
    expect(member.stopped.map(({ task, error }) => [task, error.code])).toEqual([['counts-0', 'FENCED']]);
    expect(latest(seen)).toEqual(each(1));
  });

  it('make a task of an added partition, and read it from its beginning', async () => {
    const { kafka, topic, sendTo } = await input(1);
    await sendTo(0);
    const seen = [];
    const job = jobOn(topic, (words) => collecting(counting(words), seen), { source: { startingOffsets: 'latest' } });
    const member = newMember(tempDir(), job);
    await member.start();
    await kafka.admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] });
    await kafka.ready(topic, 2);
    await (await kafka.newProducer({})).send({ topic, messages: [{ value: 'new', partition: 1 }] });
    await until(() => seen.length > 0, 'the new record');
    expect(latest(seen)).toEqual({ new: 1 });
    expect([...member.own].sort()).toEqual(['counts-0', `${topic}-0`, `${topic}-1`]);
  });

  it('drain the hops together with once, and stop', async () => {
    const { topic, send } = await input(3);
    await send();
    const location = tempDir();
    const job = jobOn(topic, (words) => {
      counting(
        counting(words).map(([word]) => word.slice(0, 2)),
        { name: 'starts' },
      ).foreachRDD(ignore);
    });
    await Promise.all([runOnce(location, job), runOnce(location, job)]);
    expect(await stateIn(location, 'counts')).toEqual(each(3));
    expect(await stateIn(location, 'starts')).toMatchObject({ w0: 3, w1: 33, w3: 33, w9: 3 });
  });
});

describe('a job that is shared out', () => {
  it('runs both stateful operators, keyed windows, fixed joins and the built-in outputs', async () => {
    const { kafka, topic, send } = await input();
    const [location, out, totals] = [tempDir(), tempDir(), await kafka.createTopic({ partitions: 2 })];
    const [windows, joined] = [[], []];
    const job = jobOn(topic, (words, ssc) => {
      const fixed = ssc.parallelize([['w1', 'one']]);
      const counts = counting(words, {
        initialState: [
          ['w0', 100],
          ['other', 7],
        ],
      });
      const pairs = words.map((word) => [word, 1]);
      const sum = (values, total = 0) => values.reduce(add, total);
      pairs.reduceByKey(add).updateStateByKey(sum, { name: 'sums', initialState: [['w1', 50]] });
      collecting(pairs.reduceByKeyAndWindow(add, 600_000, 100, { name: 'recent' }), windows);
      collecting(
        counts.transform((rdd) => rdd.join(fixed)),
        joined,
      );
      counts.saveAsTextFiles(join(out, 'counts'));
      saveToKafka(counts, { brokers: kafka.brokers, topic: totals, transactionalId: totals });
    });
    await send();
    await runOnce(location, job, { tasks: 3 });
    await send();
    const member = newMember(location, job);
    await member.start();
    await until(() => joined.length === 4 && WORDS.every((word) => latest(windows)[word] === 4), 'the results');
    await member.stop();
    await runOnce(location, job);

    expect(await stateIn(location, 'counts')).toEqual({ ...each(4), w0: 104, other: 7 });
    expect(await stateIn(location, 'sums')).toEqual({ ...each(4), w1: 54 });
    expect(joined.map(({ record }) => record)).toEqual([1, 2, 3, 4].map((count) => ['w1', [count, 'one']]));
    const expected = WORDS.flatMap((word) =>
      [1, 2, 3, 4].map((n) => `(${word},${word === 'w0' ? n + 100 : n})`),
    ).sort();
    expect((await readCommitted(totals)).map(({ key, payload }) => `(${key},${payload})`).sort()).toEqual(expected);
    const folders = readdirSync(out).filter((name) => /^counts-\d+-counts-\d$/.test(name));
    const lines = folders.flatMap((name) =>
      readFileSync(join(out, name, 'part-00000'), 'utf8')
        .trim()
        .split('\n'),
    );
    expect(lines.sort()).toEqual(expected);
  });

  it('keeps the order of one task, in records larger than a parcel too', async () => {
    const { kafka, topic } = await input(1);
    await kafka.send(
      topic,
      Array.from({ length: 3000 }, (_, rank) => `${rank}`),
    );
    const seen = [];
    const job = jobOn(topic, (ranks) => {
      const padded = ranks.map((rank) => ['key', rank.padEnd(rank === '7' ? 17_000_000 : 1000)]);
      collecting(padded.mapWithState(StateSpec.function((_, text) => Number(text))), seen);
    });
    await runOnce(tempDir(), job, { tasks: 2 });
    expect(seen.map(({ record }) => record)).toEqual(Array.from({ length: 3000 }, (_, rank) => rank));
  });

  it("holds a key's timeout while its next record waits ahead of the hop", async () => {
    const { kafka, topic } = await input(1);
    const seen = [];
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    const define = (words) => {
      const held = words.mapAsync(async (word) => (word === 'late a' ? gate.then(() => 'a') : word));
      collecting(counting(held, { timeout: 1500 }), seen);
    };
    // Each batch takes one record.
    const member = newMember(tempDir(), jobOn(topic, define, { maxBatchBytes: 1 }));
    await member.start();
    await until(() => member.tasks().every(({ completeUntil }) => completeUntil > 0), "the tasks' reports");
    await kafka.send(topic, ['a', 'late a']);
    await until(() => seen.length === 1, 'the first record');
    await setTimeout(2500);
    release();
    await until(() => seen.length === 3, 'the timeout');
    expect(seen.map(({ record }) => record)).toEqual([
      ['a', 1],
      ['a', 2],
      ['a', 'timeout', 2],
    ]);
  });

  it('takes its state, windows and offsets along from one process, which is then refused', async () => {
    const { topic, send } = await input();
    const [location, windows] = [tempDir(), []];
    const job = jobOn(topic, (words) => {
      counting(words, { initialState: [['w0', 100]], schemaVersion: 3 });
      collecting(words.countByValueAndWindow(600_000, 100, { name: 'recent' }), windows);
    });
    const alone = async () => {
      const ssc = await StreamingContext.getOrCreate(location, job);
      await Promise.all([ssc.awaitTermination(), ssc.start({ once: true })]);
    };
    await send();
    await alone();
    await send();
    const member = newMember(location, job, { tasks: 5 });
    await member.start();
    await until(() => WORDS.every((word) => latest(windows)[word] === 4), 'the windows');
    await member.stop();
    await runOnce(location, job);
    expect(await stateIn(location, 'counts', { schemaVersion: 3 })).toEqual({ ...each(4), w0: 104 });
    expect(await failureOf(alone())).toMatchObject({
      code: 'STATE_MISMATCH',
      message: expect.stringContaining('--cluster'),
    });
  });

  it('keeps its state when steps come and go, and drops it only when told to', async () => {
    const { topic, send } = await input();
    const location = tempDir();
    const named = (name) => jobOn(topic, (words) => counting(words, { name }).foreachRDD(ignore));
    await send();
    await runOnce(location, named('counts'));
    await send();
    const sum = (values, total = 0) => values.reduce(add, total);
    const reduced = (words) =>
      words
        .map((word) => [word, 1])
        .reduceByKey(add)
        .updateStateByKey(sum, { name: 'counts' });
    await runOnce(
      location,
      jobOn(topic, (words) => reduced(words).foreachRDD(ignore)),
    );
    expect(await stateIn(location, 'counts')).toEqual(each(4));

    expect((await failureOf(runOnce(location, named('others')))).message).toMatch(/--drop-state counts/);
    await runOnce(location, named('others'), { dropState: ['counts'] });
    await send();
    await runOnce(location, named('counts'), { dropState: ['others'] });
    expect(await stateIn(location, 'counts')).toEqual(each(2));
  });

  it('refuses to remove a hop that records are in', async () => {
    const { topic, send } = await input();
    const location = tempDir();
    const failing = jobOn(topic, (words) =>
      words.countByValue().foreachRDD((rdd) => rdd.isEmpty() || Promise.reject('no')),
    );
    await send();
    expect((await failureOf(runOnce(location, failing))).code).toBe('USER_CODE_FAILED');
    const without = jobOn(topic, (words) => words.foreachRDD(ignore));
    expect((await failureOf(runOnce(location, without))).message).toMatch(/4 parcels .* countByValue-1.* --once/);
    const seen = [];
    await runOnce(
      location,
      jobOn(topic, (words) => collecting(words.countByValue(), seen)),
    );
    expect(latest(seen)).toEqual(each(2));
    await runOnce(location, without);
  });
});

describe('a member is refused', () => {
  it('with other steps, another --tasks, or a copy of the location, while the others carry on', async () => {
    const { topic, send } = await input();
    const [location, copy, seen] = [tempDir(), tempDir(), []];
    const job = jobOn(topic, (words) => collecting(counting(words), seen));
    const member = newMember(location, job);
    await member.start();
    cpSync(location, copy, { recursive: true });
    const other = jobOn(topic, (words) => collecting(counting(words.filter(Boolean)), seen));
    const refusals = [newMember(location, other), newMember(location, job, { tasks: 7 }), newMember(copy, job)];
    const [steps, tasks, copied] = await Promise.all(refusals.map((one) => failureOf(one.start())));
    expect(steps.message).toMatch(new RegExp(`${member.name}.* other steps.* Stop them all`));
    expect(tasks.message).toMatch(/2 tasks.*Leave --tasks out/);
    expect(copied.message).toMatch(/a copy of it.*same location/);
    await send();
    await until(() => seen.length === 2 * WORDS.length, 'the results');
    expect(latest(seen)).toEqual(each(2));
    expect(member.stopped).toEqual([]);
  });

  it('on another place of the same name', async () => {
    const { topic } = await input();
    const job = jobOn(topic, (words) => words.foreachRDD(ignore));
    const { diskStorage } = await import('millpond');
    const [here, there] = [tempDir(), tempDir()].map((path) => ({ ...diskStorage(path), location: `/srv/${topic}` }));
    await newMember(here, job).start();
    expect((await failureOf(newMember(there, job).start())).message).toMatch(/not the same place/);
  });

  it('when a task has been removed, or the hop has lost records', async () => {
    const { kafka, topic, send } = await input(1);
    const location = tempDir();
    let isFailing = true;
    const define = (words) => counting(words).foreachRDD(ignore);
    const stuck = () => {
      const ssc = jobOn(topic, define)();
      if (isFailing) ssc.on('recovered', (info) => info.location.endsWith('counts-0') && member.stop());
      return ssc;
    };
    await send();
    await runOnce(location, jobOn(topic, define));
    await send();
    const member = newMember(location, stuck);
    await Promise.all([member.awaitTermination(), member.start({ once: true })]);
    isFailing = false;
    await kafka.ready(member.tasks().at(-1).topic, 1);
    await kafka.admin.deleteTopicRecords({
      topic: member.tasks().at(-1).topic,
      partitions: [{ partition: 0, offset: '-1' }],
    });
    expect((await failureOf(runOnce(location, stuck))).message).toMatch(/no longer has.*onDataLoss/);

    rmSync(join(location, 'tasks', 'counts-0'), { recursive: true });
    expect(await failureOf(runOnce(location, stuck))).toMatchObject({ code: 'DAMAGED' });
  });

  it("when a new task's place holds a task of another cluster", async () => {
    const { topic } = await input(1);
    const [first, second] = [tempDir(), tempDir()];
    const job = jobOn(topic, (words) => counting(words).foreachRDD(ignore));
    await runOnce(first, job);
    await runOnce(
      second,
      jobOn(topic, (words) => words.foreachRDD(ignore)),
    );
    cpSync(join(first, 'tasks', 'counts-0'), join(second, 'tasks', 'counts-0'), { recursive: true });
    expect((await failureOf(runOnce(second, job))).code).toBe('FOREIGN_LOCATION');
  });

  it('with offsetRanges behind a hop, which works ahead of it', async () => {
    const { topic, send } = await input();
    await send();
    const ranges = [];
    await runOnce(
      tempDir(),
      jobOn(topic, (words) => words.foreachRDD((rdd) => ranges.push(offsetRanges(rdd)))),
    );
    const byPartition = ranges.sort(([a], [b]) => a.partition - b.partition);
    expect(byPartition).toEqual([0, 1].map((partition) => [{ topic, partition, from: 0n, until: 40n }]));
    const behind = jobOn(topic, (words) => counting(words).foreachRDD((rdd) => offsetRanges(rdd)));
    expect((await failureOf(runOnce(tempDir(), behind))).message).toMatch(/offsetRanges\(\) behind a keyed step/);
  });
});
