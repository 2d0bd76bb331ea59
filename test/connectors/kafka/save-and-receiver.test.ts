// What needs no broker. The *.servers.ts files have the rest.
import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KafkaReceiver, saveToKafka } from '../../../src/connectors/kafka/index.js';
import { assign } from '../../../src/connectors/kafka/receiver/assignment.js';
import { StreamingContext } from '../../../src/index.js';
import { thrownBy } from '../../support/jobs.js';

const brokers = ['127.0.0.1:9'];
const sasl = { mechanism: 'PLAIN', username: 'ann', password: 'hunter2' };
const output = { brokers, sasl, topic: 'totals', transactionalId: 'totals' };
const input = { brokers, sasl, topics: ['orders'], groupId: 'orders' };
const stream = () => new StreamingContext({ batchInterval: 1000 }).queueStream([]);

test.each([
  [/first argument of saveToKafka.* must be a stream of pairs/, () => saveToKafka(output)],
  [/option transactionalId of saveToKafka/, () => saveToKafka(stream(), { ...output, transactionalId: undefined })],
  [/option topic of saveToKafka/, () => saveToKafka(stream(), { ...output, topic: 'a b' })],
  [/option sasl of saveToKafka/, () => saveToKafka(stream(), { ...output, sasl: { password: 'hunter2' } })],
  [/option groupId of KafkaReceiver/, () => new KafkaReceiver({ ...input, groupId: undefined })],
  [/option topics of KafkaReceiver/, () => new KafkaReceiver({ ...input, topics: 'orders' })],
  [/'latest' or 'earliest'/, () => new KafkaReceiver({ ...input, startingOffsets: { orders: { 0: 1n } } })],
])('a wrong call is refused with %s', (message, call) => {
  const error = thrownBy(call);
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) });
  expect(inspect(error)).not.toContain('hunter2');
});

test('two outputs may not share a transactionalId, even on different topics', () => {
  const pairs = stream();
  saveToKafka(pairs, output);
  expect(() => saveToKafka(pairs, { ...output, topic: 'other' })).toThrow('each would fence the other');
});

test('each partition goes to one subscriber of its topic, and equal subscribers get equal shares', () => {
  const names = ['a', 'b', 'c'];
  const subscriptions = fc.array(fc.subarray(names), { minLength: 1, maxLength: 5 });
  fc.assert(
    fc.property(subscriptions, fc.array(fc.constantFrom(...names), { maxLength: 20 }), (wishes, topics) => {
      const members = wishes.map((topics, rank) => ({ memberId: String(rank), topics }));
      const partitions = topics.map((topic, partition) => ({ topic, partition }));
      const shares = assign(members, partitions);
      for (const one of partitions) {
        const owners = members.filter(({ memberId }) => shares.get(memberId).includes(one));
        const isWanted = wishes.flat().includes(one.topic);
        expect(owners.map(({ topics }) => topics.includes(one.topic))).toEqual(isWanted ? [true] : []);
      }
      for (const { memberId, topics } of members) {
        for (const other of members.filter((other) => String(other.topics) === String(topics))) {
          expect(shares.get(memberId).length - shares.get(other.memberId).length).toBeLessThan(2);
        }
      }
    }),
  );
});
