import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { CLI, checkSums, inScratch, median, pathOf, report, secondsOf, storeWith } from './support/harness.mjs';
import { rateOf, withServer } from './support/http-load.mjs';
import { count, reportRatio } from './support/report.mjs';
import { ROUNDS, SCALE } from './support/settings.mjs';
import { seededBelow } from './support/workload.mjs';

const CONNECTIONS = 64;
const KEYS = 10_000;
const PAGES = 300;
const SECONDS = 3 * SCALE;

export const parts = ['rates', 'pages'];

/** The service beside a bare node:http server, and how a page of entries grows with the keys held. */
export default async function service(asked = parts) {
  if (asked.includes('rates')) await inScratch((dir) => rates(join(dir, 'store')));
  if (asked.includes('pages')) await inScratch(pages);
}

async function rates(location) {
  const below = seededBelow();
  const sums = Array(KEYS).fill(0);
  let posts = 0;
  const post = (header) => (isCounted) => {
    const key = posts++ % KEYS;
    if (isCounted) sums[key]++;
    const body = `user-${key},1`;
    return `POST /v1/ingest/amounts HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\n${header()}Content-Length: ${body.length}\r\n\r\n${body}`;
  };
  const get = () => `GET /v1/states/sums/keys/user-${below(KEYS)} HTTP/1.1\r\nHost: localhost\r\n\r\n`;
  const loads = [
    ['key reads', get, 0.5],
    ['durable posts of one record', post(() => ''), 0.334],
    ['durable posts with an Idempotency-Key', post(() => `Idempotency-Key: ${randomUUID()}\r\n`)],
  ];
  const job = [CLI, 'run', pathOf('jobs/posted-sums.mjs'), '--checkpoint', location, '--http', '0'];
  await withServer([pathOf('peers/bare-http.mjs')], (bare) =>
    withServer(job, async (ours) => {
      const body = sums.map((_, key) => `user-${key},${++sums[key]}`).join('\n');
      await fetch(`${ours}/v1/ingest/amounts`, { method: 'POST', body });
      while (!(await fetch(`${ours}/v1/states/sums/keys/user-0`)).ok) await setTimeout(100);
      for (const [what, request, share] of loads) {
        // They take turns, so that both see the same noise. The first round warms them up.
        const measured = [];
        for (let round = 0; round <= ROUNDS; round++) {
          const bareRate = await rateOf(bare, CONNECTIONS, SECONDS, () => request(false));
          measured.push({ bareRate, rate: await rateOf(ours, CONNECTIONS, SECONDS, () => request(true)) });
        }
        const [rate, bareRate] = ['rate', 'bareRate'].map((side) =>
          median(measured.slice(1).map((each) => each[side])),
        );
        reportRatio(
          `${what}, over a bare server's rate`,
          rate / bareRate,
          { atLeast: share },
          `${count(rate)} and ${count(bareRate)} a second`,
        );
      }
    }),
  );
  await checkSums(location, sums);
}

async function pages(dir) {
  const below = seededBelow();
  const serve = async (keys, work) => {
    await (await storeWith(join(dir, `${keys}`), keys)).close();
    return withServer([CLI, 'serve', join(dir, `${keys}`), '--http', '0'], work);
  };
  const pageSeconds = (url, prefix) =>
    secondsOf(async () => {
      const { entries } = await (await fetch(`${url}/v1/states/s/entries?limit=100&prefix=${prefix}`)).json();
      assert.equal(entries.length, 100);
    });
  await serve(KEYS, (small) =>
    serve(1_000_000, async (large) => {
      await pageSeconds(small, '');
      report(
        'the first page of a million keys, which puts them in order',
        `${(await pageSeconds(large, '')).toFixed(2)} s`,
      );
      const times = [[], []];
      for (let page = 0; page < PAGES; page++) {
        const prefix = `user-${10 + below(90)}`;
        for (const [side, url] of [small, large].entries()) times[side].push(await pageSeconds(url, prefix));
      }
      const [few, many] = times.map((each) => median(each) * 1000);
      reportRatio(
        'a page of 100 entries, with a million keys over 10,000',
        many / few,
        { atMost: 1.5 },
        `${many.toFixed(2)} and ${few.toFixed(2)} ms`,
      );
    }),
  );
}
