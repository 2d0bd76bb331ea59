import { once } from 'node:events';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { startExample } from '../support/examples.js';
import { serve } from '../support/tcp.js';
import { watch } from '../support/watch.js';

/** What `print()` showed, without its frames. */
const recordsIn = (stdout) => stdout.split('\n').filter((line) => !/^(-{43}|Time: \d+ ms|)$/.test(line));
const newCheckpoint = () => join(tempDir(), 'checkpoint');

/** Gives a function that adds a file to the example's folder, runs it once more, and returns what it printed. */
function fed(name, ...args) {
  const { dir, write } = watch();
  const checkpoint = newCheckpoint();
  let files = 0;
  return async (text) => {
    write(`file-${files++}`, text);
    const { code, stdout, stderr } = await startExample(name, checkpoint, [dir, ...args], ['--once']).ended;
    expect(code, stderr).toBe(0);
    return recordsIn(stdout);
  };
}

test.each([
  ['folder-word-count', ['(a,2)', '(b,1)'], ['(b,1)']],
  ['word-count', ['a 1', 'a 2', 'b 1'], ['b 2']],
  ['running-count', ['(a,2)', '(b,1)'], ['(a,2)', '(b,2)']],
])('%s, before and after a restart', async (name, first, second) => {
  const run = fed(name);
  expect([(await run('a b\na\n')).sort(), (await run('b\n')).sort()]).toEqual([first, second]);
});

test('top-searches', async () => {
  const searches = (terms) => [...terms].map((term) => `{"term":"${term}"}\n`).join('');
  const { dir, write } = watch();
  write('first', searches('dbBcccaaaa'));
  const job = startExample('top-searches', newCheckpoint(), [dir]);
  await job.printed('(a,4)\n(c,3)\n(b,2)\n...');
  write('second', searches('dddd'));
  await job.printed('(d,5)\n(a,4)\n(c,3)\n...');
  expect(await job.kill('SIGTERM')).toMatchObject({ code: 0 });
});

test('block-list', async () => {
  const printed = await fed('block-list', 'mallory', 'trudy')('user,ad\nann,tea\nmallory,tea\nbob,"jam, red"\n');
  expect(printed).toEqual(['ann clicked tea', 'bob clicked jam, red']);
});

test('sessions end by the times in the log, across a restart', async () => {
  const run = fed('sessions');
  const request = (host, clock) => `192.0.2.${host} - - [05/Mar/2024:${clock} +0100] "GET / HTTP/1.1" 200 512\n`;
  expect(await run(`${request(1, '10:00:00')}no request\n${request(2, '10:05:00')}${request(1, '10:20:00')}`)).toEqual(
    [],
  );
  expect(await run(request(1, '10:40:00') + request(1, '12:00:00'))).toEqual([
    '192.0.2.2 came at 2024-03-05T09:05:00.000Z, stayed 0 s, requests: 1',
    '192.0.2.1 came at 2024-03-05T09:00:00.000Z, stayed 2400 s, requests: 3',
  ]);
});

test('socket-word-count', async () => {
  const { port } = await serve((socket) => socket.write('to be or\nnot to be\n'));
  const job = startExample('socket-word-count', newCheckpoint(), ['127.0.0.1', port]);
  await job.printed('(not,1)');
  expect(recordsIn((await job.kill('SIGTERM')).stdout)).toEqual(['(to,2)', '(be,2)', '(or,1)', '(not,1)']);
});

test('custom-receiver connects again, and what it has acknowledged survives a kill', async () => {
  const replies = [(socket) => socket.resetAndDestroy(), (socket) => socket.end()];
  const { server, port } = await serve((socket) => {
    if (replies.length > 0) return replies.shift()(socket);
    socket.once('data', (reply) => server.emit('reply', String(reply))).write('precious\n');
  });
  const start = startExample.bind(null, 'custom-receiver', newCheckpoint(), ['127.0.0.1', port]);
  const job = start();
  expect(await once(server, 'reply')).toEqual(['ok\n']);
  const printed = (await job.kill()).stdout + (await start(['--once']).ended).stdout;
  expect(recordsIn(printed)).toContain('precious');
});
