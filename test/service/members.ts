// Members in this process, each with the command's server on loopback.
import { createService } from 'millpond/service';
import { onTestFinished } from 'vitest';
import { HttpServer } from '../../src/service/http/server.js';
import { tempDir } from '../support/cleanup.js';
import { until } from '../support/jobs.js';
import { useKafka } from '../support/kafka.js';
import { counting, jobOn, newMember } from '../support/members.js';
import { allEntries, clientOf } from '../support/service.js';
import { recordingLogger } from '../support/stores.js';

export const WORDS = Array.from({ length: 30 }, (_, rank) => `w${rank + 10}`);

/** A cluster that counts words in `counts`. `output` is its only output. */
export async function servedCluster({ partitions = 2, location = tempDir(), token, output = () => {} } = {}) {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions });
  const job = jobOn(topic, (words) => counting(words).foreachRDD(output));

  /** A member that has yet to start, with a client of its service. */
  const add = async (options) => {
    const server = await HttpServer.listen({ host: '127.0.0.1', port: 0 });
    onTestFinished(() => server.close());
    const member = newMember(location, job, { url: server.url, ...options });
    server.serve(createService(member, { token, logger: recordingLogger() }));
    const headers = token ? { authorization: `Bearer ${token}` } : {};
    const client = clientOf((request) => {
      const { pathname, search } = new URL(request.url);
      return fetch(server.url + pathname + search, { method: request.method, headers });
    });
    return { ...client, member, url: server.url };
  };

  /** Members that run, once each has its share, and knows who has the rest. */
  const share = async (...options) => {
    const all = await Promise.all(options.map(add));
    const members = all.map(({ member }) => member);
    await Promise.all(members.map((member) => member.start()));
    const isRight = ({ id, member }) => members.some(({ name, own }) => name === member && own.has(id));
    const isSettled = (member) => member.own.size === (2 * partitions) / all.length && member.tasks().every(isRight);
    await until(() => members.every(isSettled), 'the members to share the tasks');
    return all;
  };

  /** Sends every word to each partition. */
  const send = () =>
    kafka.send(
      topic,
      Array.from({ length: partitions }, (_, partition) => WORDS.map((value) => ({ value, partition }))).flat(),
    );

  /** Sends, and waits until these members show every word at `total`. */
  const count = async (clients, total) => {
    await send();
    const hasAll = async (client) =>
      (await allEntries(client, 'counts')).filter(({ value }) => value === total).length === WORDS.length;
    for (const client of clients) await until(() => hasAll(client), `counts of ${total}`);
  };
  return { kafka, topic, location, add, share, send, count };
}
