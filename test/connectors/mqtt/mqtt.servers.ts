import { expect, test } from 'vitest';
import { MqttReceiver } from '../../../src/connectors/mqtt/index.js';
import { newTopic, testMqttBroker } from '../../support/mqtt.js';
import { relayTo, secured, serverUrl, startReceiving, steady } from '../../support/receiving.js';
import { serve } from '../../support/tcp.js';

const url = serverUrl('MQTT_URL', 'mosquitto');

testMqttBroker(url);

test('a wrong password stops the job', async () => {
  const receiver = new MqttReceiver({
    url: url.replace(/\/\/.*@/, '//'),
    topics: ['a'],
    clientId: 'a',
    username: 'millpond',
    password: 'a-secret',
  });
  const error = await (await startReceiving(receiver)).failure();
  expect(error).toMatchObject({
    code: 'ACCESS_DENIED',
    message: expect.stringContaining('refused by the MQTT broker'),
  });
  expect(error.message).not.toContain('secret');
});

test('a retained message does not come again with a new connection', async () => {
  const { options, topic, send } = await newTopic(url);
  await send(['kept'], { retain: true });
  const relay = await relayTo(url);
  await relay.open();
  const decoder = (body, details) => ({ text: String(body), ...details });
  const job = await startReceiving(
    new MqttReceiver({ ...options, url: relay.url, clientId: `${options.clientId}-2`, decoder }),
  );
  expect(await job.got(1)).toEqual([{ text: 'kept', topic, retained: true, redelivered: false }]);
  relay.cut();
  for (const text of ['next', 'last']) {
    await send([text]);
    await job.runUntil(() => job.records().at(-1).text === text);
  }
  expect(job.records().filter(({ retained, redelivered }) => retained && !redelivered)).toHaveLength(1);
});

test('messages of QoS 0, which no acknowledgement holds back, wait in TCP while the backlog is full', async () => {
  const { options, send } = await newTopic(url);
  let seen = 0;
  const decoder = (body) => ++seen && body;
  const job = await startReceiving(new MqttReceiver({ ...options, decoder }), { maxBacklogBytes: 1_000_000 });
  await send(['first']);
  await job.got(1);
  await send(Array(100).fill(Buffer.alloc(100_000)), { qos: 0 });
  expect(await steady(() => seen - 1)).toBeLessThan(50);
  expect(await job.got(101)).toHaveLength(101);
});

/** A broker that accepts the connection, and answers the subscription with `code`. */
async function startGranting(code) {
  const { port } = await serve((socket) =>
    socket.on('data', (packet) => {
      if (packet[0] === 0x10) socket.write(Buffer.of(0x20, 2, 0, 0));
      if (packet[0] === 0x82) socket.write(Buffer.of(0x90, 3, packet[2], packet[3], code));
    }),
  );
  return startReceiving(new MqttReceiver({ url: `mqtt://127.0.0.1:${port}`, topics: ['a/#'], clientId: 'a' }));
}

test('a refused subscription stops the job, and one of QoS 0 is warned of', async () => {
  const error = await (await startGranting(128)).failure();
  expect(error).toMatchObject({ code: 'ACCESS_DENIED', message: expect.stringContaining("no subscription to 'a/#'") });
  await (await startGranting(0)).warned(/Only QoS 0 is granted for 'a\/#'/);
});

test('TLS works, and a certificate is checked', async () => {
  const { options, send } = await newTopic(url);
  const secure = await secured(url);
  const wary = await startReceiving(new MqttReceiver({ ...options, url: secure.url }));
  await wary.warned(/self-signed certificate/);
  await send(['one']);
  expect(await (await startReceiving(new MqttReceiver({ ...options, ...secure }))).got(1)).toEqual(['one']);
});
