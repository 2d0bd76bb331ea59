import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as admin from 'millpond/admin';
import { describe, expect, it } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { failureOf, until } from '../support/jobs.js';
import { useKafka } from '../support/kafka.js';
import { counting, jobOn, newMember, runOnce } from '../support/members.js';
import { cli } from '../support/processes.js';

const WORDS = Array.from({ length: 20 }, (_, rank) => `w${rank}`);
const each = (count) => Object.fromEntries(WORDS.map((word) => [word, count]));
const ignore = () => {};

/** A job that counts words, and a function that sends each word once, spread over the partitions. */
async function wordCount(partitions = 2) {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions });
  const messages = WORDS.map((value, rank) => ({ value, partition: rank % partitions }));
  const job = jobOn(topic, (words) => counting(words).foreachRDD(ignore));
  return { kafka, topic, job, send: () => kafka.send(topic, messages) };
}

async function dump(location, options, name = 'counts') {
  const entries = [];
  for await (const entry of admin.dumpState(location, name, options)) entries.push(entry);
  expect(new Set(entries.map(([key]) => key)).size).toBe(entries.length);
  return Object.fromEntries(entries);
}

const untilCounted = (location, count) =>
  until(async () => {
    const counts = await dump(location);
    return WORDS.every((word) => counts[word] === count);
  }, `counts of ${count}`);

describe('reading a cluster', () => {
  it('shows all tasks as one, and stops no member', async () => {
    const { topic, job, send } = await wordCount();
    const location = tempDir();
    const member = newMember(location, job);
    await member.start();
    await send();
    await untilCounted(location, 1);

    const found = await admin.inspect(location);
    expect(found.states.map(({ name, kind, keys }) => [kind === 'keyed' ? name : kind, keys])).toEqual([
      ['offsets', 2],
      ['counts', 20],
    ]);
    expect(Object.values(found.sourcePositions)).toMatchObject([
      [0, 1].map((partition) => ({ key: `${topic}/${partition}`, value: { offset: 10 } })),
    ]);
    expect(found).toMatchObject({ closedCleanly: false, cluster: { parcelsUnderway: 0, isRestoring: false } });
    expect(found.cluster.tasks.map(({ id }) => id)).toEqual([`${topic}-0`, `${topic}-1`, 'counts-0', 'counts-1']);
    expect((await admin.verify(location)).ok).toBe(true);
    expect(await admin.getState(location, 'counts', 'w7')).toMatchObject({ value: 1 });
    expect(await admin.getState(location, 'counts', 'none')).toBeUndefined();
    expect((await failureOf(dump(location, {}, 'hop into counts'))).message).toMatch(/Use one of: .*'counts'/);
    expect((await failureOf(dump(location, { version: 1 }))).message).toMatch(/savepoint instead.*tasks\/ID/);
    const [text, json] = await Promise.all([cli(['inspect', location]), cli(['inspect', location, '--json'])]);
    expect(text.stdout).toMatch(/4 tasks.*0 parcels.*counts +keyed +20 .*counts-1 /s);
    expect(JSON.parse(json.stdout).cluster.tasks[0]).toMatchObject({ unfinishedBatch: null });

    await send();
    await untilCounted(location, 2);
    expect(await dump(location)).toEqual(each(2));
    expect(member.stopped).toEqual([]);
  });

  it("names a task that is missing, swapped or damaged, and opens only a key's own", async () => {
    const { topic, job, send } = await wordCount();
    const location = tempDir();
    await send();
    await runOnce(location, job);
    const task = (id) => join(location, 'tasks', id);
    const own = Object.keys(await dump(task('counts-1')));
    rmSync(task('counts-0'), { recursive: true });
    rmSync(task(`${topic}-0`), { recursive: true });
    cpSync(task('counts-1'), task(`${topic}-0`), { recursive: true });
    const log = join(
      task(`${topic}-1`),
      readdirSync(task(`${topic}-1`)).find((name) => name.startsWith('commits')),
    );
    writeFileSync(log, readFileSync(log).subarray(0, -1));

    const { ok, damage } = await admin.verify(location);
    expect([ok, Object.fromEntries(damage.map(({ object, problem }) => [object, problem]))]).toMatchObject([
      false,
      {
        [task('counts-0')]: expect.stringMatching(/^the task counts-0 is missing/),
        [task(`${topic}-0`)]: expect.stringMatching(/^it holds the task counts-1/),
        [log]: expect.any(String),
      },
    ]);
    for (const word of own) expect(await admin.getState(location, 'counts', word)).toMatchObject({ value: 1 });
    const other = WORDS.find((word) => !own.includes(word));
    for (const read of [
      () => admin.getState(location, 'counts', other),
      () => dump(location),
      () => admin.inspect(location),
    ])
      expect((await failureOf(read())).code).toBe('DAMAGED');
  });
});
