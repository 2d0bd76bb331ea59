import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';

/** Runs `work` with the URL of the server that `node ...args` starts, and then stops that gracefully. */
export async function withServer(args, work) {
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const closed = once(child, 'close');
  try {
    let url;
    for await (const line of createInterface({ input: child.stderr })) {
      ({ url } = JSON.parse(line));
      if (url) break;
    }
    child.stderr.resume();
    while (!(await fetch(`${url}/readyz`)).ok) await setTimeout(50);
    return await work(url);
  } finally {
    child.kill('SIGTERM');
    await closed;
  }
}

/**
 * Replies a second, with one request in flight on each connection. Every reply must be a 200 with a JSON object.
 * It speaks over bare sockets, since Node's own client is slower than the servers that it would measure.
 */
export async function rateOf(url, connections, seconds, nextRequest) {
  const start = performance.now();
  let replies = 0;
  const keepAsking = () =>
    new Promise((resolve, reject) => {
      const socket = connect({ host: '127.0.0.1', port: new URL(url).port, noDelay: true }).setEncoding('latin1');
      let reply = '';
      socket.on('error', reject).write(nextRequest());
      socket.on('data', (text) => {
        reply += text;
        if (!reply.endsWith('}')) return;
        assert.ok(reply.startsWith('HTTP/1.1 200'), reply);
        reply = '';
        replies++;
        if (performance.now() - start < seconds * 1000) socket.write(nextRequest());
        else socket.end(resolve);
      });
    });
  await Promise.all(Array.from({ length: connections }, keepAsking));
  return (replies * 1000) / (performance.now() - start);
}
