import { expect, onTestFinished, test } from 'vitest';
import { Publisher, Push, Reply } from 'zeromq';
import { freePort } from '../../../scripts/free-port.mjs';
import { ZeroMqReceiver } from '../../../src/connectors/zeromq/index.js';
import { killConnector } from '../../support/connector-kills.js';
import { startReceiving, steady } from '../../support/receiving.js';

const newUrl = async () => `tcp://127.0.0.1:${await freePort()}`;

function open(Type, options) {
  const socket = new Type({ linger: 0, ...options });
  onTestFinished(() => socket.close());
  return socket;
}

async function bound(Type, options, url = 'tcp://127.0.0.1:*') {
  const socket = open(Type, options);
  await socket.bind(url);
  return [socket, socket.lastEndpoint];
}

test('kills lose nothing that was logged, and nothing counts twice', async () => {
  const push = open(Push);
  const url = await newUrl();
  push.connect(url);
  const send = async (ids) => {
    for (const id of ids) await push.send(id);
  };
  const result = await killConnector('zeromq', { url, bind: true }, send, { losesSome: true });
  expect(result.logged.length).toBeGreaterThan(10);
  expect(result).toMatchObject({ loggedButMissing: [], repeated: [] });
});

test('it waits for its sender, and for the next', async () => {
  const url = await newUrl();
  const job = await startReceiving(new ZeroMqReceiver({ url }));
  await job.warned(/Cannot reach the ZeroMQ socket at tcp:/);
  const [first] = await bound(Push, {}, url);
  await first.send('one');
  await job.got(1);
  first.close();
  let second;
  // The port is given up in the background.
  await job.runUntil(() =>
    bound(Push, {}, url).then(
      ([socket]) => (second = socket),
      () => false,
    ),
  );
  await second.send('two');
  expect(await job.got(2)).toEqual(['one', 'two']);
});

test('a SUB socket takes its topics, and skips what cannot be decoded', async () => {
  const [publisher, url] = await bound(Publisher);
  const decoder = (body, { frames }) => [String(frames[0]), JSON.parse(body)];
  const job = await startReceiving(new ZeroMqReceiver({ url, topics: ['a'], decoder }));
  await job.runUntil(() => publisher.send(['a', '0']).then(() => job.records().length > 0));
  for (const frames of [
    ['b', '1'],
    ['a', '{'],
    ['ab', '3'],
  ])
    await publisher.send(frames);
  await job.runUntil(() => job.records().at(-1)[1] === 3);
  expect(job.records().filter(([, value]) => value > 0)).toEqual([['ab', 3]]);
  expect(job.logs).toEqual([expect.stringMatching(/skipped a record: A message from .* cannot be decoded/)]);
});

test('a full backlog slows the sender down, and a clean stop logs what the socket holds', async () => {
  const [push, url] = await bound(Push, { sendHighWaterMark: 10 });
  let seen = 0;
  const decoder = (body) => ++seen && body;
  const job = await startReceiving(new ZeroMqReceiver({ url, decoder }), { maxBacklogBytes: 1_000_000 });
  for (let sent = 0; sent < 100; sent++) await push.send(Buffer.alloc(100_000));
  const taken = await steady(() => seen);
  expect(taken).toBeLessThan(50);
  await job.stop();
  expect(job.records().length).toBeGreaterThan(taken + 10);
  expect(job.records()).toHaveLength(seen);
});

test('refused credentials and a wrong url stop the job, and a wrong kind of sender is named', async () => {
  const zap = open(Reply);
  await zap.bind('inproc://zeromq.zap.01');
  zap.receive().then(([version, id]) => zap.send([version, id, '400', 'Wrong password', '', '']));
  const [, url] = await bound(Push, { plainServer: true, zapDomain: 'test' });
  const socketOptions = { plainUsername: 'ann', plainPassword: 'secret' };
  const refused = await startReceiving(new ZeroMqReceiver({ url, socketOptions }));
  expect(await refused.failure()).toMatchObject({ code: 'ACCESS_DENIED' });
  const wrong = await startReceiving(new ZeroMqReceiver({ url: 'tcp://127.0.0.1' }));
  expect(await wrong.failure()).toMatchObject({ code: 'INVALID_ARGUMENT' });
  const [, other] = await bound(Publisher);
  await (await startReceiving(new ZeroMqReceiver({ url: other }))).warned(/Check that the sender is a PUSH socket/);
});
