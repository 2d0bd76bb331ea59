import { dumpState } from 'millpond/admin';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../support/jobs.js';
import { useKafka } from '../support/kafka.js';
import { collect } from '../support/library.js';
import { newMember, runOnce } from '../support/members.js';
import { clusterJob, TOPIC } from './cluster-job.mjs';
import { thawOnS3 } from './thaw.js';

test('the frozen cluster carries on, and delivers the parcels that were underway once', async () => {
  const kafka = await useKafka();
  const location = await thawOnS3('cluster');
  await kafka.createTopic({ topic: TOPIC, partitions: 2 });
  await kafka.send(TOPIC, ['ant', 'fox']);
  const shown = { counts: [], recent: [] };
  // This broker has new topics of the old names, so the stored offsets are lost. The outboxes have what matters.
  const job = clusterJob(kafka.brokers, (of, pairs) => shown[of].push(...pairs), { onDataLoss: 'skip' });
  const member = newMember(location, job);
  await member.start();
  const topics = [...new Set(member.tasks().map(({ topic }) => topic))];
  onTestFinished(() => kafka.admin.deleteTopics({ topics }));

  const initials = { a: 5, b: 2, c: 2, d: 1, e: 1, f: 1 };
  const hasAll = () => Object.entries(initials).every(([key, count]) => new Map(shown.recent).get(key) === count);
  await until(hasAll, 'the window');
  await member.stop();
  await runOnce(location, job);
  expect(shown.counts.map(String).sort()).toEqual(['ant,3', 'ant,4', 'cat,2', 'eel,1', 'fox,1']);
  const dump = async (name) => Object.fromEntries(await collect(dumpState(location, name)));
  expect(await dump('counts')).toEqual({ seed: 9, ant: 4, bee: 2, asp: 1, cat: 2, dog: 1, eel: 1, fox: 1 });
  expect(await dump('initials')).toEqual(initials);
});
