import { onTestFinished } from 'vitest';
import { createService } from '../../src/service/index.js';
import { startJob, sumSpec, until } from './jobs.js';
import { startCli } from './processes.js';
import { recordingLogger } from './stores.js';

/** A client of a fetch handler, or of a URL. Replies come as `{ status, headers, body }`, with JSON parsed. */
export function clientOf(target) {
  const raw = (path, init) =>
    typeof target === 'string' ? fetch(target + path, init) : target(new Request(`http://localhost${path}`, init));
  const send = async (path, init) => {
    const response = await raw(path, init);
    const isJson = /[/+]json/.test(response.headers.get('content-type'));
    return {
      status: response.status,
      headers: response.headers,
      body: await (isJson ? response.json() : response.text()),
    };
  };
  const post = (path, body, headers = {}) =>
    send(path, { method: 'POST', body, duplex: 'half', headers: { 'content-type': 'text/plain', ...headers } });
  const postJson = (path, value) => post(path, JSON.stringify(value), { 'content-type': 'application/json' });
  return { raw, send, post, postJson, get: async (path) => (await send(path)).body };
}

export function serviceOf(served, options = {}) {
  const service = createService(served, { logger: recordingLogger(), ...options });
  onTestFinished(() => service.close());
  return clientOf(service);
}

/** A job on a manual clock that counts the records of the stream `words` in the state `counts`. */
export async function servedJob(location, { stream, service, output, ...options } = {}) {
  let client;
  const define = (ssc) => {
    client = serviceOf(ssc, service);
    const counts = ssc
      .httpStream('words', stream)
      .map((word) => [word, 1])
      .mapWithState(sumSpec({ name: 'counts' }));
    if (output) counts.foreachRDD(output);
    return counts;
  };
  const job = await startJob(location, define, options);
  const counts = async () =>
    Object.fromEntries((await allEntries(client, 'counts')).map(({ key, value }) => [key, value]));
  return Object.assign(job, client, { counts });
}

export async function allEntries(client, state, query = '', betweenPages = () => {}) {
  const entries = [];
  for (let cursor = ''; cursor !== null; await betweenPages()) {
    const page = await client.get(`/v1/states/${state}/entries?cursor=${cursor}${query}`);
    entries.push(...page.entries);
    ({ cursor } = page);
  }
  return entries;
}

/** The data of a feed's events, as they come. */
export async function* eventsOf(response) {
  let text = '';
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
    const events = (text + chunk).split('\n\n');
    text = events.pop();
    for (const event of events) if (event.includes('\ndata: ')) yield JSON.parse(event.split('\ndata: ')[1]);
  }
}

/** The real command with `--http` on loopback, once it is ready. */
export async function startServing(args, { port = 0, env = {}, after = [] } = {}) {
  const running = startCli([...args, '--http', String(port), ...after], { env: { ...process.env, ...env } });
  await running.printed('"url"');
  const [, url] = /"url":"(.*?)"/.exec(running.stderr);
  await until(async () => (await fetch(`${url}/readyz`)).ok, 'the service');
  return Object.assign(running, clientOf(url), { url, port: Number(new URL(url).port) });
}
