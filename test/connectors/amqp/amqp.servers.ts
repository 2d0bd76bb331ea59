import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { expect, onTestFinished, test } from 'vitest';
import { AmqpReceiver } from '../../../src/connectors/amqp/index.js';
import { killConnector } from '../../support/connector-kills.js';
import { gatedStorage } from '../../support/gated.js';
import { newLocation, until } from '../../support/jobs.js';
import { relayTo, secured, serverUrl, startReceiving, steady } from '../../support/receiving.js';

const url = serverUrl('AMQP_URL', 'rabbitmq');

async function newQueue(options = {}) {
  const connection = await connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  const queue = randomUUID();
  const create = () => channel.assertQueue(queue, options);
  await create();
  onTestFinished(() => channel.deleteQueue(queue).then(() => connection.close()));
  return {
    queue,
    channel,
    create,
    status: () => channel.checkQueue(queue),
    send(bodies, properties) {
      for (const body of bodies) channel.sendToQueue(queue, Buffer.from(body), properties);
      return channel.waitForConfirms();
    },
  };
}

test('kills lose nothing, and only what was in flight comes twice', async () => {
  const { queue, send, status } = await newQueue();
  const { missing, repeated } = await killConnector('amqp', { url, queue, prefetch: 10 }, (ids) => send(ids));
  expect(missing).toEqual([]);
  expect(repeated.length).toBeGreaterThan(0);
  expect(repeated.length).toBeLessThanOrEqual(5 * 10);
  expect(await status()).toMatchObject({ messageCount: 0 });
});

test('nothing is acknowledged while the log is held up, and a clean stop repeats nothing', async () => {
  const { queue, send, status } = await newQueue();
  const location = gatedStorage();
  let seen = 0;
  const decoder = (body) => ++seen && Number(body);
  const job = await startReceiving(new AmqpReceiver({ url, queue, prefetch: 7, decoder }), { location });
  const release = location.hold();
  const numbers = Array.from({ length: 500 }, (_, n) => n);
  await send(numbers.map(String));
  await until(() => seen >= 7);
  expect(await steady(() => seen)).toBe(7);
  const stopped = job.stop();
  release();
  await stopped;
  expect(job.records()).toEqual(numbers.slice(0, 7));
  const next = await startReceiving(new AmqpReceiver({ url, queue, decoder }), { location });
  expect(await next.got(493)).toEqual(numbers.slice(7));
  await next.stop();
  expect([await status(), job.logs, next.logs]).toMatchObject([{ messageCount: 0 }, [], []]);
});

test('a full backlog leaves the messages in the queue', async () => {
  const { queue, send, status } = await newQueue();
  await send(Array(300).fill('x'.repeat(1000)));
  const job = await startReceiving(new AmqpReceiver({ url, queue, prefetch: 10 }), { maxBacklogBytes: 20_000 });
  expect(await steady(async () => 300 - (await status()).messageCount)).toBeLessThan(60);
  expect(await job.got(300)).toHaveLength(300);
});

test('it waits for its broker, and outlives a broken connection and a queue that is made again', async () => {
  const { queue, send, channel, create } = await newQueue();
  const relay = await relayTo(url);
  const job = await startReceiving(new AmqpReceiver({ url: relay.url, queue }));
  await job.warned(/Cannot reach the AMQP broker at 127\.0\.0\.1:\d+: .*ECONNREFUSED/);
  await relay.open();
  await send(['one']);
  await job.got(1);
  relay.cut();
  await send(['two']);
  await job.runUntil(() => job.records().includes('two'));
  await channel.deleteQueue(queue);
  await job.warned(/There is no queue/);
  await create();
  await send(['three']);
  await job.runUntil(() => job.records().includes('three'));
  expect(job.logs.join()).not.toContain('secret');
});

test.each([
  [
    'a wrong password',
    { url: url.replace('-secret', '-wrong-secret') },
    'ACCESS_DENIED',
    /Access was refused.*credentials/,
  ],
  ['a missing virtual host', { url: `${url}/none` }, 'ACCESS_DENIED', /virtual host is missing/],
  ['a missing queue', {}, 'NOT_FOUND', /There is no queue 'none' on the AMQP broker at/],
])('%s stops the job', async (_name, options, code, pattern) => {
  const error = await (await startReceiving(new AmqpReceiver({ url, queue: 'none', ...options }))).failure();
  expect(error).toMatchObject({ code, message: expect.stringMatching(pattern) });
  expect(error.message).not.toContain('secret');
});

test('a bad message stops the job and stays in the queue, or is skipped and dead-lettered', async () => {
  const dead = await newQueue();
  const { queue, send } = await newQueue({ deadLetterExchange: '', deadLetterRoutingKey: dead.queue });
  await send(['one']);
  await send([[0xff]], { messageId: 'm2' });
  await send(['three'], { headers: { a: 1 } });
  const location = newLocation();
  const first = await startReceiving(new AmqpReceiver({ url, queue }), { location });
  expect(await first.failure()).toMatchObject({
    code: 'BAD_RECORD',
    message: expect.stringContaining(
      `The message 'm2' in the queue '${queue}' cannot be decoded: it is not valid UTF-8`,
    ),
  });
  const bad = [];
  const decoder = (body, { headers, routingKey }) => [
    new TextDecoder('utf-8', { fatal: true }).decode(body),
    headers,
    routingKey,
  ];
  const job = await startReceiving(new AmqpReceiver({ url, queue, decoder, onBadRecord: (one) => bad.push(one) }), {
    location,
  });
  expect(await job.got(2)).toEqual(['one', ['three', { a: 1 }, queue]]);
  expect(bad).toMatchObject([{ step: 'receiverStream-1', record: Buffer.of(0xff) }]);
  await until(async () => (await dead.status()).messageCount === 1);
});

test('TLS works, and a certificate is checked', async () => {
  const { queue, send } = await newQueue();
  const secure = await secured(url);
  await (await startReceiving(new AmqpReceiver({ url: secure.url, queue }))).warned(/self-signed certificate/);
  await send(['one']);
  expect(await (await startReceiving(new AmqpReceiver({ ...secure, queue }))).got(1)).toEqual(['one']);
});
