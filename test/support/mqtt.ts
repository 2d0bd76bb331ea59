import { randomUUID } from 'node:crypto';
import { connectAsync } from 'mqtt';
import { expect, onTestFinished, test } from 'vitest';
import { MqttReceiver } from '../../src/connectors/mqtt/index.js';
import { killConnector } from './connector-kills.js';
import { gatedStorage } from './gated.js';
import { newLocation, until } from './jobs.js';
import { relayTo, startReceiving } from './receiving.js';

/** A topic of its own. The receiver's session exists already, so the broker keeps all that is sent. */
export async function newTopic(url) {
  const clientId = randomUUID();
  const options = { url, clientId, topics: [`${clientId}/+`] };
  const session = await connectAsync(url, { clientId, clean: false, reconnectPeriod: 0 });
  await session.subscribeAsync(options.topics, { qos: 1 });
  await session.endAsync();
  const client = await connectAsync(url, { reconnectPeriod: 0 });
  client.stream.setNoDelay(true);
  onTestFinished(() => client.endAsync(true));
  const topic = `${clientId}/a`;
  const send = (bodies, more) =>
    Promise.all(bodies.map((body) => client.publishAsync(topic, Buffer.from(body), { qos: 1, ...more })));
  return { options, topic, send };
}

/** What must hold with any broker. */
export function testMqttBroker(url) {
  test('kills lose nothing', async () => {
    const { options, send } = await newTopic(url);
    const { missing, repeated } = await killConnector('mqtt', options, (ids) => send(ids));
    expect(missing).toEqual([]);
    expect(repeated.length).toBeGreaterThan(0);
  });

  test('its own session keeps what comes while it is down', async () => {
    const { options, send } = await newTopic(url);
    const own = { ...options, clientId: randomUUID() };
    const first = await startReceiving(new MqttReceiver(own));
    await first.runUntil(() => send(['early']).then(() => first.records().length > 0));
    await first.stop();
    await send(['late']);
    const job = await startReceiving(new MqttReceiver(own));
    await job.runUntil(() => job.records().includes('late'));
  });

  test('many messages share a write, and a clean stop repeats nothing', async () => {
    const { options, send } = await newTopic(url);
    const location = gatedStorage();
    let seen = 0;
    const decoder = (body) => ++seen && Number(body);
    const job = await startReceiving(new MqttReceiver({ ...options, decoder }), { location });
    const release = location.hold();
    const numbers = Array.from({ length: 300 }, (_, n) => n);
    await send(numbers.map(String));
    await until(() => seen >= 10);
    const stopped = job.stop();
    release();
    await stopped;
    const next = await startReceiving(new MqttReceiver({ ...options, decoder }), { location });
    const rest = await next.got(300 - job.records().length);
    expect([[...job.records(), ...rest], job.logs, next.logs]).toEqual([numbers, [], []]);
  });

  test('it waits for its broker, and outlives a broken connection', async () => {
    const { options, send } = await newTopic(url);
    const relay = await relayTo(url);
    const job = await startReceiving(new MqttReceiver({ ...options, url: relay.url }));
    await job.warned(/Cannot reach the MQTT broker at 127\.0\.0\.1:\d+: .*ECONNREFUSED/);
    await relay.open();
    await send(['one']);
    await job.got(1);
    relay.cut();
    await send(['two'], { qos: 2 });
    await job.runUntil(() => job.records().includes('two'));
    expect(job.logs.join()).not.toContain('secret');
  });

  test('a bad message stops the job and stays with the broker, or is skipped for good', async () => {
    const { options, topic, send } = await newTopic(url);
    await send(['one', [0xff], 'three']);
    const location = newLocation();
    expect(await (await startReceiving(new MqttReceiver(options), { location })).failure()).toMatchObject({
      code: 'BAD_RECORD',
      message: expect.stringContaining(`A message on the topic '${topic}' cannot be decoded`),
    });
    const job = await startReceiving(new MqttReceiver({ ...options, onBadRecord: 'skip' }), { location });
    expect([await job.got(2), job.logs]).toEqual([['one', 'three'], [expect.stringContaining('skipped a record')]]);
    await job.stop();
    await send(['four']);
    expect(await (await startReceiving(new MqttReceiver(options), { location })).got(1)).toEqual(['four']);
  });
}
