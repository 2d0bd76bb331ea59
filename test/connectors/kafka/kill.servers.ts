import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { CompressionTypes } from 'kafkajs';
import { expect, onTestFinished, test } from 'vitest';
import { tempDir } from '../../support/cleanup.js';
import { until } from '../../support/jobs.js';
import { newName, useKafka } from '../../support/kafka.js';
import { services, sumsOf } from '../../support/kafka-sums.js';

test('a job that is killed in every phase, under steady input with aborts, counts each committed record once', async () => {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions: 3 });
  await kafka.send(topic, [{ key: 'before the first start', value: '1' }]);
  const groupId = newName();
  const sums = sumsOf({ brokers: kafka.brokers, topics: [topic], startingOffsets: 'latest', groupId });
  const first = sums.start();
  await first.printed('started');
  await first.kill();

  const producer = await kafka.newProducer({ transactionalId: newName(), idempotent: true, maxInFlightRequests: 1 });
  const transact = async (messages, ending) => {
    const transaction = await producer.transaction();
    await transaction.send({ topic, messages, compression: CompressionTypes.GZIP });
    await transaction[ending]();
  };
  const phases = { compute: 400, output: 3, committed: 3, any: 300 };
  for (const dieAt of [...Object.keys(phases), 'output', 'output']) {
    const dieAfter = sums.below(phases[dieAt]);
    const job = sums.start({ dieAt, dieAfter });
    if (dieAt === 'any') job.printed('started').then(() => setTimeout(dieAfter).then(() => job.kill()));
    let outcome;
    job.ended.then((ended) => (outcome = ended));
    while (!outcome) {
      await kafka.send(topic, sums.messages(1 + sums.below(100)));
      if (sums.below(2) === 0) await transact(sums.messages(30), 'commit');
      else
        await transact(
          [0, 1, 2].map((partition) => ({ key: 'k1', value: '1000000', partition })),
          'abort',
        );
      await setTimeout(30);
    }
    expect(outcome.signal, outcome.stderr).toBe('SIGKILL');
  }
  // It waits for the last transaction's markers.
  await transact([{ key: 'k1', value: '1000000' }], 'abort');

  const offsets = await sums.check();
  expect(sums.repeated()).toBeGreaterThan(0);
  expect(await kafka.groupOffsets(groupId, topic)).toEqual(offsets);
});

test('a job reads on, with no gap and no repeat, when its broker is killed in mid-backlog and comes back', async () => {
  const dir = tempDir();
  onTestFinished(() => services('stop', 'kafka', dir), 60_000);
  const brokers = [(await services('start', 'kafka', dir)).KAFKA_BROKERS];
  const kafka = await useKafka(brokers);
  const topic = await kafka.createTopic({ partitions: 3 });
  const stream = { brokers, topics: [topic], startingOffsets: 'earliest' };
  const [sums, impatient] = [sumsOf(stream), sumsOf({ ...stream, maxRatePerPartition: 5, giveUpAfter: 500 })];
  // More than the fetches ahead can hold.
  const padding = { headers: { padding: 'x'.repeat(500) } };
  for (let n = 0; n < 20; n++)
    await kafka.send(
      topic,
      sums.messages(100).map((one) => ({ ...one, ...padding })),
    );
  const once = impatient.start({}, ['--once']);
  const job = sums.start({ dieAt: 'output', dieAfter: 0, signal: 'SIGSTOP' });
  await until(() => sums.delivered() > 0 && impatient.delivered() > 0, 'the first batches');

  process.kill(Number(readFileSync(join(dir, 'kafka', 'pid'), 'utf8')), 'SIGKILL');
  await until(
    () => job.child.kill('SIGCONT') && job.stderr.includes('keeps its offsets, and tries again'),
    'a warning',
  );
  expect(await once.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('Cannot reach Kafka') });
  expect(sums.delivered()).toBeLessThan(sums.sent);
  await services('start', 'kafka', dir);
  await kafka.ready(topic, 3);
  await kafka.send(topic, sums.messages(100));
  await sums.caughtUp(job);
  expect(await job.kill('SIGTERM')).toMatchObject({ code: 0 });
  await sums.check();
  expect(sums.repeated()).toBe(0);
}, 240_000);
