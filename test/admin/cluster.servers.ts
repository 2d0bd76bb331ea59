import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { StreamingContext } from 'millpond';
import * as admin from 'millpond/admin';
import { openStore } from 'millpond/state';
import { faultyStorage } from 'millpond/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, until } from '../support/jobs.js';
import { useKafka } from '../support/kafka.js';
import { counting, jobOn, newMember, runOnce } from '../support/members.js';
import { cli } from '../support/processes.js';
import { newS3Location } from '../support/s3-location.js';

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

const versionsIn = async (location) => (await admin.inspect(location)).cluster.tasks.map(({ version }) => version);
const namesIn = async (location) => (await admin.listSavepoints(location)).map(({ name }) => name);
const refusal = (code, message) => ({ code, message: expect.stringMatching(message) });

/** Leaves parcels underway, and a batch unfinished behind the hop. */
async function failBehindHop(location, topic) {
  const failing = jobOn(topic, (words) => counting(words).foreachRDD((rdd) => rdd.isEmpty() || Promise.reject('no')));
  expect((await failureOf(runOnce(location, failing))).code).toBe('USER_CODE_FAILED');
}

/** Has `operation` die after each of its writes in turn, on a new `prepare()`, and calls `check` after each death. */
async function killAtEachWrite(prepare, operation, check) {
  // Clean-up warns of each fault that it meets.
  const quiet = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => quiet.mockRestore());
  for (let last = 1; ; last++) {
    const location = await prepare();
    let writes = 0;
    const fault = ({ method }) => {
      if (writes >= last) return 'fail';
      return ['put', 'append', 'delete'].includes(method) && ++writes === last ? 'fail-after' : undefined;
    };
    await operation(faultyStorage({ location, fault })).catch((error) => expect(error.code).toBe('STORAGE_FAILED'));
    if (writes < last) return expect(last).toBeGreaterThan(10);
    await check(location);
  }
}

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
    for (const readOnly of [true, false])
      expect(await failureOf(openStore(location, { readOnly }))).toMatchObject(refusal('STATE_MISMATCH', /state dump/));
    const served = await cli(['serve', location, '--http', '127.0.0.1:0']);
    expect(served).toMatchObject({ code: 1, stderr: expect.stringContaining('holds a cluster') });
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

describe('savepoints and restore', () => {
  it('take all tasks back, also past a new partition and a new step, and the job goes on exactly', async () => {
    const { kafka, topic, job, send } = await wordCount(1);
    const location = tempDir();
    await send();
    await runOnce(location, job, { tasks: 2 });
    expect(await cli(['savepoint', 'create', location, 'one'])).toMatchObject({ code: 0 });
    await kafka.admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] });
    await kafka.ready(topic, 2);
    const messages = WORDS.map((value) => ({ value, partition: 1 }));
    await (await kafka.newProducer({})).send({ topic, messages });
    const changed = jobOn(topic, (words) => {
      counting(words).foreachRDD(ignore);
      counting(words, { name: 'more' }).foreachRDD(ignore);
    });
    await runOnce(location, changed);
    expect([await dump(location), await dump(location, { savepoint: 'one' })]).toEqual([each(2), each(1)]);
    const before = (await admin.inspect(location)).cluster.tasks.map(({ id, lastBatch }) => ({ id, lastBatch }));

    const { stdout } = await cli(['restore', location, '--savepoint', 'one']);
    const [, undo] = /^Restored 6 tasks.*--savepoint (\S+)\n$/s.exec(stdout);
    expect((await admin.inspect(location)).cluster.tasks).toMatchObject(before);
    expect(await dump(location)).toEqual(each(1));
    expect((await failureOf(dump(location, {}, 'more'))).code).toBe('NOT_FOUND');
    await send();
    await runOnce(location, job);
    expect(await dump(location)).toEqual(each(3));

    await admin.restore(location, { savepoint: undo });
    await runOnce(location, changed);
    expect([await dump(location), await dump(location, {}, 'more')]).toEqual([each(3), each(2)]);
    expect((await failureOf(admin.restore(location, { version: 1 }))).message).toMatch(/Give a savepoint/);
    const task = join(location, 'tasks', 'counts-0');
    expect((await failureOf(admin.restore(task, { savepoint: 'one' }))).message).toMatch(/one task of a cluster/);
    expect((await failureOf(admin.createSavepoint(location, 'one'))).code).toBe('ALREADY_EXISTS');
    expect(await dump(location, { savepoint: 'one' })).toEqual(each(1));
  });

  it.each([
    ['a folder', tempDir, /in use by a member/],
    ['S3', newS3Location, /not closed cleanly.*--take-over/],
  ])('stop no member on %s, and neither do the other commands', async (_, newPlace, message) => {
    const { job, send } = await wordCount(1);
    const [location, file] = [await newPlace(), join(tempDir(), 'keys.jsonl')];
    writeFileSync(file, '{"key":"w0","value":7}');
    const member = newMember(location, job, { sessionTimeout: 10_000 });
    await member.start();
    for (const write of [
      () => admin.createSavepoint(location, 'one'),
      () => admin.deleteSavepoint(location, 'one'),
      () => admin.restore(location, { savepoint: 'one' }),
      () => admin.importState(location, 'counts', file),
    ]) {
      expect(await failureOf(write())).toMatchObject(refusal('LOCKED', message));
    }
    expect(await failureOf(admin.copy(location, newLocation()))).toMatchObject(refusal('LOCKED', /is running/));
    await send();
    await untilCounted(location, 1);
    expect(member.stopped).toEqual([]);
  });

  it('stop the members on S3 with takeOver, and those cannot undo the restore', async () => {
    const { job, send } = await wordCount(1);
    const location = await newS3Location();
    await runOnce(location, job);
    await admin.createSavepoint(location, 'empty');
    const member = newMember(location, job, { sessionTimeout: 10_000 });
    await member.start();
    await send();
    await untilCounted(location, 1);
    const ended = failureOf(member.awaitTermination());
    await admin.restore(location, { savepoint: 'empty', takeOver: true });
    await send();
    expect((await ended).message).toMatch(/restore/);
    expect(await dump(location)).toEqual({});
    await runOnce(location, job);
    expect(await dump(location)).toEqual(each(2));
  });

  it('need a drained cluster, unless a restore takes over', async () => {
    const { topic, job, send } = await wordCount(1);
    const location = newLocation();
    await send();
    await runOnce(location, job);
    await admin.createSavepoint(location, 'one');
    await send();
    await failBehindHop(location, topic);
    const undrained = refusal('STATE_MISMATCH', /1 parcel of records underway.*--once/);
    expect(await failureOf(admin.createSavepoint(location, 'two', { takeOver: true }))).toMatchObject(undrained);
    expect(await failureOf(admin.restore(location, { savepoint: 'one' }))).toMatchObject(undrained);
    expect(await failureOf(admin.copy(location, newLocation()))).toMatchObject(undrained);
    expect((await admin.inspect(location)).cluster).toMatchObject({ parcelsUnderway: 1, isRestoring: false });

    const { undoSavepoint, cluster } = await admin.restore(location, { savepoint: 'one', takeOver: true });
    expect(cluster).toEqual({ tasks: 2, parcelsDropped: 1 });
    const undo = admin.restore(location, { savepoint: undoSavepoint, takeOver: true });
    expect(await failureOf(undo)).toMatchObject(refusal('STATE_MISMATCH', /lacks 1 parcel/));
    await runOnce(location, job);
    expect(await dump(location)).toEqual(each(2));
  });

  it('make no savepoint of tasks that a member has run between', async () => {
    const { topic, job, send } = await wordCount(1);
    // On a disk, a member waits until the command has given up the root.
    const location = await newS3Location();
    await send();
    await runOnce(location, job);
    await send();
    // The receiver is held back until the sender has been saved, and a member has run both.
    const root = faultyStorage({ location });
    const sender = root.within(`tasks/${topic}-0`);
    const isSaved = async () => {
      const { savepoints, closedCleanly } = await admin.inspect(sender);
      return savepoints.length > 0 && closedCleanly;
    };
    const heldBack = (task) => ({
      ...task,
      async open(mode) {
        if (!mode.readOnly) await until(isSaved, 'the sender to be saved').then(() => runOnce(location, job));
        return task.open(mode);
      },
    });
    const slow = {
      ...root,
      within: (path) => (path === 'tasks/counts-0' ? heldBack(root.within(path)) : root.within(path)),
    };
    expect(await failureOf(admin.createSavepoint(slow, 'one'))).toMatchObject(refusal('STATE_MISMATCH', /underway/));
    expect(await namesIn(location)).toEqual([]);
    await admin.createSavepoint(location, 'one');
    await admin.restore(location, { savepoint: 'one' });
    await runOnce(location, job);
    expect(await dump(location)).toEqual(each(2));
  });

  it('survive a kill at each write, as copy does', async () => {
    const { job, send } = await wordCount(1);
    const original = newLocation();
    await send();
    await runOnce(original, job, { tasks: 2 });
    await admin.createSavepoint(original, 'one');
    await send();
    await runOnce(original, job);
    const clone = async () => {
      const location = newLocation();
      await admin.copy(original, location);
      return location;
    };

    await killAtEachWrite(
      clone,
      (location) => admin.createSavepoint(location, 'two'),
      async (location) => {
        if (!(await namesIn(location)).includes('two')) await admin.createSavepoint(location, 'two');
        expect(await dump(location, { savepoint: 'two' })).toEqual(each(2));
      },
    );
    await killAtEachWrite(
      clone,
      (location) => admin.deleteSavepoint(location, 'one'),
      async (location) => {
        if ((await namesIn(location)).includes('one'))
          expect(await dump(location, { savepoint: 'one' })).toEqual(each(1));
        await admin.deleteSavepoint(location, 'one').catch((error) => expect(error.code).toBe('NOT_FOUND'));
        expect(await namesIn(faultyStorage({ location }).within('tasks/counts-1'))).toEqual([]);
      },
    );
    await killAtEachWrite(
      newLocation,
      (location) => admin.copy(original, location),
      async (location) => {
        await admin.copy(original, location).catch((error) => expect(error.code).toBe('ALREADY_EXISTS'));
        expect([await dump(location), await dump(location, { savepoint: 'one' })]).toEqual([each(2), each(1)]);
      },
    );

    const halfDone = [];
    const restore = (location) => admin.restore(location, { savepoint: 'one' });
    await killAtEachWrite(clone, restore, async (location) => {
      const { isRestoring } = (await admin.inspect(location)).cluster;
      if (isRestoring) {
        halfDone.push(location);
        for (const refused of [
          () => dump(location),
          () => runOnce(location, job),
          () => admin.createSavepoint(location, 'x'),
        ])
          expect((await failureOf(refused())).message).toMatch(/`millpond restore` again/);
      } else expect([each(1), each(2)]).toContainEqual(await dump(location));
      await restore(location);
      const undo = (await namesIn(location))[1];
      expect([await dump(location), await dump(location, { savepoint: undo })]).toEqual([each(1), each(2)]);
    });
    await runOnce(halfDone.at(-2), job);
    expect(await dump(halfDone.at(-2))).toEqual(each(2));
  });

  it('leave one from before the move to be read, or copied for one process', async () => {
    const { job, send } = await wordCount();
    const [location, back] = [newLocation(), newLocation()];
    const alone = async (place) => {
      const ssc = await StreamingContext.getOrCreate(place, job);
      await Promise.all([ssc.awaitTermination(), ssc.start({ once: true })]);
    };
    await send();
    await alone(location);
    await admin.createSavepoint(location, 'alone');
    const within = () => faultyStorage({ fault: () => 'fail' });
    await failureOf(runOnce({ ...faultyStorage({ location }), within }, job));
    expect([(await admin.inspect(location)).cluster.tasks, await dump(location)]).toEqual([[], each(1)]);
    const restore = () => failureOf(admin.restore(location, { savepoint: 'alone' }));
    expect((await restore()).message).toMatch(/being moved to a cluster/);

    await send();
    await runOnce(location, job);
    expect((await restore()).message).toMatch(/before the move.*millpond copy FROM TO --savepoint/);
    expect([await dump(location), await dump(location, { savepoint: 'alone' })]).toEqual([each(2), each(1)]);
    await admin.copy(location, back, { savepoint: 'alone' });
    await alone(back);
    expect(await dump(back)).toEqual(each(2));
  });
});

describe('a cluster', () => {
  it('is copied as a new one, which runs beside its original', async () => {
    const { job, send } = await wordCount(1);
    const [location, copy, past] = [tempDir(), tempDir(), newLocation()];
    await send();
    await runOnce(location, job, { tasks: 2 });
    await admin.createSavepoint(location, 'one');
    await send();
    await runOnce(location, job);
    expect((await failureOf(admin.copy(location, `level://${copy}`))).code).toBe('UNSUPPORTED');
    expect(await admin.copy(location, copy)).toMatchObject({ tasks: 3, states: 2, keys: 21, savepoints: 1 });
    await admin.copy(location, past, { savepoint: 'one' });
    expect(await dump(past)).toEqual(each(1));
    await send();
    const members = await Promise.all([location, copy, past].map((place) => runOnce(place, job)));
    expect(new Set(members.map((member) => member.tasks().at(-1).topic)).size).toBe(3);
    for (const place of [location, copy, past]) expect(await dump(place)).toEqual(each(3));
  });

  it("imports each key into its own task, or none of a bad file's", async () => {
    const { job, send } = await wordCount(1);
    const [location, file] = [newLocation(), join(tempDir(), 'keys.jsonl')];
    await runOnce(location, job, { tasks: 3 });
    const lines = WORDS.map((key) => JSON.stringify({ key, value: 100 }));
    const versions = await versionsIn(location);
    writeFileSync(file, [...lines, 'bad'].join('\n'));
    expect((await failureOf(admin.importState(location, 'counts', file))).code).toBe('BAD_RECORD');
    writeFileSync(file, lines.join('\n'));
    expect((await failureOf(admin.importState(location, 'other', file))).message).toMatch(/step of that name/);
    expect(await versionsIn(location)).toEqual(versions);
    expect(await admin.importState(location, 'counts', file)).toMatchObject({ imported: 20, keys: 20 });
    // One of unknown size goes through LevelDB.
    writeFileSync(`${file}.gz`, gzipSync('{"key":"other","value":7}'));
    expect(await admin.importState(location, 'counts', `${file}.gz`)).toMatchObject({ imported: 1, keys: 21 });
    await send();
    await runOnce(location, job);
    expect(await dump(location)).toEqual({ ...each(101), other: 7 });
  });

  it('is repaired task by task, and a restore then makes it exact', async () => {
    const { topic, job, send } = await wordCount(1);
    const location = tempDir();
    await send();
    await runOnce(location, job);
    await admin.createSavepoint(location, 'one');
    await send();
    await runOnce(location, job);
    const sender = join(location, 'tasks', `${topic}-0`);
    const log = join(
      sender,
      readdirSync(sender).find((name) => name.startsWith('commits')),
    );
    writeFileSync(log, readFileSync(log).subarray(0, -1));
    expect((await cli(['repair', location])).stdout).toMatch(/DAMAGED.*no longer fits the others.*add --yes/s);
    expect((await admin.repair(location, { yes: true })).tasks).toMatchObject([
      { location: sender, version: expect.any(Number) },
    ]);
    expect((await admin.verify(location)).ok).toBe(true);
    expect((await failureOf(runOnce(location, job))).message).toMatch(/gone back to older state/);

    await admin.restore(location, { savepoint: 'one', takeOver: true });
    // The root's last commits come after the damage, and what they say of the tasks must stay.
    const rootLog = join(
      location,
      readdirSync(location).find((name) => name.startsWith('commits')),
    );
    const bytes = readFileSync(rootLog);
    bytes[bytes.indexOf('restoring')] ^= 1;
    writeFileSync(rootLog, bytes);
    expect((await admin.repair(location, { yes: true })).salvage).toBeDefined();
    const member = await runOnce(location, job);
    expect(member.membership.layout.cluster.era).toBe(2);
    expect(await dump(location)).toEqual(each(2));
  });
});
