import { expect, test } from 'vitest';
import { lazily } from '../../../src/base/lazy.js';
import { AmqpReceiver } from '../../../src/connectors/amqp/index.js';
import { kinesisStream } from '../../../src/connectors/kinesis/index.js';
import { MqttReceiver } from '../../../src/connectors/mqtt/index.js';
import { ZeroMqReceiver } from '../../../src/connectors/zeromq/index.js';
import { HttpFeedReceiver, IterableReceiver, StreamingContext } from '../../../src/index.js';
import { thrownBy } from '../../support/jobs.js';

test('a client that is not installed is named, with the command that installs it', () => {
  expect(thrownBy(lazily('no-such-client', { of: 'SomeReceiver', install: 'no-such-client@1' }))).toMatchObject({
    code: 'UNSUPPORTED',
    message:
      'SomeReceiver needs the package no-such-client, which is not installed. Run `npm install no-such-client@1`.',
  });
});

const mqtt = { url: 'mqtt://127.0.0.1', topics: ['a'], clientId: 'a' };
const kinesis = (options) => kinesisStream(new StreamingContext({ batchInterval: 1000 }), { stream: 'a', ...options });

test.each([
  ['must be an object', () => new AmqpReceiver('amqp://ann:secret@127.0.0.1')],
  ['url', () => new AmqpReceiver({ url: 'http://ann:secret@127.0.0.1', queue: 'a' })],
  ['percent-encoded', () => new AmqpReceiver({ url: 'amqp://secret:12/34@127.0.0.1', queue: 'a' })],
  ['tls', () => new AmqpReceiver({ url: 'amqp://127.0.0.1', queue: 'a', tls: 'secret' })],
  ['amqps://', () => new AmqpReceiver({ url: 'amqp://127.0.0.1', queue: 'a', tls: { passphrase: 'secret' } })],
  ['mqtts:// or wss://', () => new MqttReceiver({ ...mqtt, tls: { passphrase: 'secret' } })],
  ['password', () => new MqttReceiver({ ...mqtt, password: ['secret'] })],
  ['topics', () => new MqttReceiver({ ...mqtt, topics: ['a/#/b'] })],
  ['clientId', () => new MqttReceiver({ ...mqtt, clientId: undefined })],
  ['topics', () => new ZeroMqReceiver({ url: 'tcp://127.0.0.1:5555', type: 'pull', topics: ['a'] })],
  ['headers', () => new HttpFeedReceiver({ url: 'http://127.0.0.1', headers: { a: 'secret\nb' } })],
  ['an async iterable', () => new IterableReceiver('text')],
  ['credentials', () => kinesis({ credentials: { secretAccessKey: 'x-secret' } })],
  ['StreamingContext', () => kinesisStream({ credentials: { secretAccessKey: 'x-secret' } })],
  ['startingPosition', () => kinesis({ startingPosition: new Date(Number.NaN) })],
])('a wrong option is named (%s), and no secret is shown', (named, create) => {
  const error = thrownBy(create);
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringContaining(named) });
  expect(error.message).not.toMatch(/secret\b/);
});
