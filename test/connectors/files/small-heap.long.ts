import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../../support/cleanup.js';
import { cli, dumped, fixture } from '../../support/processes.js';
import { startServing } from '../../support/service.js';

const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=256' };
const env = { ...process.env, ...SMALL_HEAP };

async function counted(text) {
  const [folder, location] = [tempDir(), tempDir()];
  fs.writeFileSync(join(folder, 'rows.csv'), text);
  const args = ['run', fixture('csv-count-job.mjs'), '--checkpoint', location, '--once', '--', folder];
  return { location, ...(await cli(args, { env })) };
}

test('an unclosed quote in 40 MB of short rows is named', async () => {
  const { code, stderr } = await counted(`key,value\na,"1\n${'b,2\n'.repeat(10_000_000)}`);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/Line 2 .* opens a quote/)]);
});

test('a table below two million empty lines is read', async () => {
  const { code, location } = await counted(`${'\n'.repeat(2_000_000)}key,value\na,1\n`);
  expect([code, await dumped(location, 'counts')]).toEqual([0, new Map([['a', 1]])]);
});

test('a value with four million escapes is imported', async () => {
  const [file, location] = [join(tempDir(), 'one.jsonl'), tempDir()];
  const value = `${'\n'.repeat(4_000_000)}${'1'.repeat(20)}`;
  fs.writeFileSync(file, JSON.stringify({ key: 'k', value }));
  expect((await cli(['state', 'import', location, 's', file], { env })).code).toBe(0);
  expect((await dumped(location, 's')).get('k') === value).toBe(true);
});

test('a post of ten million empty objects is refused, and the service answers meanwhile', async () => {
  const job = await startServing(['run', fixture('http-job.mjs'), '--checkpoint', tempDir()], { env: SMALL_HEAP });
  const posted = job.post('/v1/ingest/words', `[${'{},'.repeat(10_000_000)}{}]`, {
    'content-type': 'application/json',
  });
  expect((await job.send('/healthz')).status).toBe(200);
  expect(await posted).toMatchObject({ status: 413, body: { detail: expect.stringMatching(/Split it up/) } });
  expect((await job.postJson('/v1/ingest/words', ['a'])).body).toEqual({ accepted: 1 });
});
