// With SCREENSHOTS set to a folder, it saves what it sees there.
import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../scripts/free-port.mjs';
import { badDays, ordersOf, startWebhook } from '../support/bad-days.js';
import { tempDir } from '../support/cleanup.js';
import { useKafka } from '../support/kafka.js';
import { fixture, startCli } from '../support/processes.js';
import { startServing } from '../support/service.js';
import { servedCluster } from './members.js';

const MARKUP = '<img src=x onerror="document.title=1"><script>document.title=2</script>';
let browser;

beforeAll(async () => {
  const executablePath = process.env.PATH.split(delimiter)
    .map((dir) => join(dir, 'chromium'))
    .find(existsSync);
  if (!executablePath) throw new Error('These tests need chromium on the PATH.');
  // These keep it off the network.
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--no-first-run',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  browser = await chromium.launch({ executablePath, args });
}, 60_000);
afterAll(() => browser?.close());

async function visit(url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1100, height: 900 }, ...options });
  onTestFinished(() => page.close());
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => /Content Security|Trusted/i.test(message.text()) && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  await page.goto(url);
  return Object.assign(page, {
    faults,
    shows: (selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor(),
    shoot: (name) =>
      process.env.SCREENSHOTS &&
      page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true }),
  });
}

test('a job is shown with markup as text, used by keyboard, and followed through a kill', async () => {
  const args = ['run', fixture('http-job.mjs'), '--checkpoint', tempDir()];
  const job = await startServing(args, { port: await freePort() });
  await job.post('/v1/ingest/words', [MARKUP, ...Array.from({ length: 25 }, (_, n) => `word-${n + 10}`)].join('\n'));
  await job.post('/v1/ingest/words', 'a', { 'content-type': MARKUP });
  const page = await visit(job.url);
  await page.shows('#entries td', JSON.stringify(MARKUP));
  await page.shows('#sources .problem', '<img');
  await page.shows('#graph', '26 keys');
  await page.shows('#duration', /\d ms.*of a 50 ms interval/);

  await page.focus('#state');
  await page.keyboard.press('Tab');
  await page.keyboard.type('word-2');
  await page.shows('#entries', /^"word-20"1.*"word-29"1$/);
  await page.fill('#prefix', 'word');
  await page.shows('#entries', /^"word-10"/);
  for (const key of ['Tab', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await page.shows('#page-note', 'Page 2');
  await page.keyboard.press('Tab');
  await page.keyboard.type(`${MARKUP}\n`);
  await page.shows('#savepoints', MARKUP);
  expect((await job.get('/v1/savepoints')).savepoints).toMatchObject([{ name: MARKUP }]);
  expect(await page.locator('main img, main script').count()).toBe(0);

  await job.kill();
  await page.shows('#alert', 'The job has gone away');
  await page.shoot('gone');
  await startServing(args, { port: job.port });
  await page.shows('#recovery', /after a crash.*26 keys/);
  await page.locator('#alert').waitFor({ state: 'hidden' });
  expect(page.faults).toEqual([]);
});

test('a store asks for its token, and fits a phone in the dark', async () => {
  const store = await startServing(['serve', tempDir()], { env: { MILLPOND_TOKEN: 'secret' } });
  const commit = { changes: [{ state: MARKUP, key: 'k'.repeat(300), value: MARKUP }], positions: { [MARKUP]: 1 } };
  await store.post('/v1/commits', JSON.stringify(commit), {
    authorization: 'Bearer secret',
    'content-type': 'application/json',
  });
  const page = await visit(store.url, { viewport: { width: 360, height: 700 }, colorScheme: 'dark' });
  for (const [token, selector, text] of [
    ['wrong', '#alert', 'That token is wrong'],
    ['secret', '#entries', 'onerror'],
  ]) {
    await page.fill('#token', token);
    await page.keyboard.press('Enter');
    await page.shows(selector, text);
  }
  await page.shoot('phone');
  const looks = () =>
    page.evaluate(() => [document.documentElement.scrollWidth, getComputedStyle(document.body).backgroundColor]);
  expect(await looks()).toEqual([360, 'rgb(13, 20, 23)']);
  await page.click('#theme');
  expect(await looks()).toEqual([360, 'rgb(244, 246, 247)']);
  expect(page.faults).toEqual([]);
});

test('demo --http shows the job across its kills', async () => {
  const demo = startCli(['demo', '--http', '0']);
  await demo.printed('watch it at');
  const page = await visit(/watch it at (\S+)/.exec(demo.stdout)[1]);
  for (let kill = 0; kill < 3; kill++) {
    await page.shows('#phase', 'Gone');
    await page.shows('#phase', 'Running');
  }
  await page.shows('#recovery', 'after a crash');
  await page.shows('#entries', 'otter');
  await page.waitForTimeout(3500);
  await page.shoot('light');
  await page.emulateMedia({ colorScheme: 'dark' });
  await page.shoot('dark');
  await page.setViewportSize({ width: 390, height: 800 });
  await page.shoot('phone-job');
  expect(page.faults).toEqual([]);
  expect(await demo.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('The totals are exact') });
});

test("the Kafka example's offsets and lag are shown", async () => {
  const kafka = await useKafka();
  const topic = await kafka.createTopic();
  await kafka.send(topic, [
    { key: 'ann', value: '5' },
    { key: 'ann', value: '7' },
  ]);
  const example = fileURLToPath(new URL('../../examples/kafka-totals.ts', import.meta.url));
  const job = await startServing(['run', example, '--checkpoint', tempDir()], {
    after: ['--', kafka.brokers[0], topic],
  });
  await job.printed('ann 12');
  const page = await visit(job.url);
  await page.shows('#sources', `${topic}/0: offset 2`);
  await page.shows('#sources', '2 records this run · lag 0');
  await page.shoot('kafka');
  expect(page.faults).toEqual([]);
});

test('a member shows who runs what, with names as text, and follows a hand-over', async () => {
  const cluster = await servedCluster({ partitions: 3 });
  const [a, b] = await cluster.share({ name: 'pond-a' }, { name: MARKUP });
  await cluster.count([a, b], 3);
  const page = await visit(a.url, { viewport: { width: 360, height: 700 }, colorScheme: 'dark' });
  await page.shows('#task-totals', '6 tasks on 2 members · lag 0');
  await page.shows('#tasks', MARKUP);
  expect(await page.locator('#tasks .here').count()).toBe(3);
  await page.shows('#graph', /kafkaStream.*counts.*keys? here.*foreachRDD/);
  await page.fill('#prefix', 'w2');
  await page.shows('#entries', /^("w2\d"3){10}$/);
  await page.shoot('member-phone');
  expect(await page.locator('main img, main script').count()).toBe(0);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  expect(await page.locator('#history').isHidden()).toBe(true);

  await b.member.stop();
  await page.shows('#task-totals', '6 tasks on 1 member');
  await page.shows('#recovery', '6 of 6 tasks');
  await cluster.count([a], 6);
  await page.shows('#entries', /^("w2\d"6){10}$/);
  await page.shows('#state-size', '30 keys');
  expect(page.faults).toEqual([]);
});

test('a job in trouble says what is wrong at the top, and a dead letter stays text', async () => {
  const [folder, hook] = [tempDir(), await startWebhook()];
  hook.isDown = true;
  writeFileSync(join(folder, 'a.log'), `${[MARKUP, ...ordersOf(20_000)].join('\n')}\n`);
  const start = async (settings) => {
    const args = badDays({ folder, maxBatchBytes: 20_000, ...settings }).argsWith();
    return visit((await startServing(args.slice(0, -2), { after: args.slice(-2) })).url);
  };
  const [blocked, hung] = await Promise.all([start({ hook: hook.url, maxWaiting: 100 }), start({ hangsAt: 2000 })]);
  await blocked.shows('#phase', 'Stuck');
  await blocked.shows(
    '#problems .problem',
    /hooks has \d+ records to deliver, so its queue is full.*<b>status<\/b> 500/,
  );
  await blocked.shows('#dead-letters .code', MARKUP);
  await blocked.shows('#dead-letters', 'a.log line 1 ');
  await blocked.shows('#sources', /\d KB unread in 1 file/);
  await blocked.shows('#level', /\dKrecords waiting/);
  await blocked.shows('#warnings', 'went to the dead letters');
  await blocked.shows('#graph', /\d in · \d+ out · [\d.]+ ms/);
  await blocked.shoot('blocked');
  await hung.shows('#problems .problem', /has run for .* and waits for foreachRDD-1/);
  await hung.shoot('hung');
  for (const page of [blocked, hung])
    expect([page.faults, await page.locator('main img, main script').count()]).toEqual([[], 0]);
});

test('late records, and a watermark that is ahead, are not shown as running well', async () => {
  const job = join(tempDir(), 'job.mjs');
  writeFileSync(
    job,
    `import { aggregators, StreamingContext, tumbling } from 'millpond';
    export default () => {
      const ssc = new StreamingContext({ batchInterval: 50 });
      const times = ssc.httpStream('times').withEventTime(Number, { name: 'time' });
      times.keyBy(() => 'all').aggregate(tumbling(1000), aggregators.count(), { name: 'per-second' }).foreachRDD(() => {});
      return ssc;
    };`,
  );
  const served = await startServing(['run', job, '--checkpoint', tempDir()]);
  const page = await visit(served.url);
  await served.post('/v1/ingest/times', `${Date.now()}`);
  await page.shows('#watermarks', /per-second.*behindtime10/);
  await page.shows('#entries', /"all".*"windows"/);
  await page.shows('#phase', 'Running');
  await served.post('/v1/ingest/times', '5\n6');
  await page.shows('#phase', 'Needs attention');
  await page.shows('#problems', /2 records came too late.*Raise the delay/);
  await served.post('/v1/ingest/times', `${Date.now() + 20 * 3_600_000}`);
  await page.shows('#problems .problem', /watermark of time is 20 h ahead/);
  await page.shows('#problems', 'millpond reset-time');
  await page.shoot('ahead');
});
