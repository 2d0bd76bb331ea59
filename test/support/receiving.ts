import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { onTestFinished } from 'vitest';
import { freePort } from '../../scripts/free-port.mjs';
import { newLocation, startJob, until } from './jobs.js';
import { serve } from './tcp.js';

/** A job on a manual clock that collects what `define` gives it. */
export async function startCollecting(define, { location = newLocation(), ...options } = {}) {
  const job = await startJob(location, define, options);
  const records = () => job.batches.flatMap((batch) => batch.records);
  /** Runs batches until `isDone`. */
  const runUntil = (isDone) => until(() => job.tick().then(isDone));
  return Object.assign(job, {
    records,
    runUntil,
    got: (count) => runUntil(() => records().length >= count).then(records),
    warned: (pattern) => runUntil(() => job.logs.some((line) => pattern.test(line))),
  });
}

export const startReceiving = (receiver, options) => startCollecting((ssc) => ssc.receiverStream(receiver), options);

/** Resolves to `measure()` once that is above 0 and has stopped changing. */
export async function steady(measure) {
  for (let last = 0; ; await setTimeout(150)) {
    const now = await measure();
    if (now > 0 && now === last) return now;
    last = now;
  }
}

/** Stands between a client and the server at `url`. It listens from `open()` on, and `cut()` breaks its connections. */
export async function relayTo(url) {
  const port = await freePort();
  const sockets = new Set();
  return {
    url: Object.assign(new URL(url), { port }).href,
    open: () => serve((client) => sockets.add(join(client, url)), port),
    cut() {
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** Offers the server at `url` over TLS, under a certificate that is its own authority. */
export async function secured(url) {
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', '-'];
  const pem = execFileSync('openssl', ['req', '-x509', ...key, ...subject], { stdio: 'pipe' });
  const server = createServer({ key: pem, cert: pem }, (client) =>
    join(
      client.on('error', () => {}),
      url,
    ),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return { url: url.replace('://', 's://').replace(/\d+$/, server.address().port), tls: { ca: pem } };
}

function join(client, url) {
  const server = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => client.destroy());
  client.pipe(server).pipe(client);
  return client.on('close', () => server.destroy());
}

export function serverUrl(variable, service) {
  if (!process.env[variable]) throw new Error(`${variable} is not set. Run scripts/services start ${service}.`);
  return process.env[variable];
}
