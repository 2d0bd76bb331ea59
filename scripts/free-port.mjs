// For a server that binds its port later, or again after a kill.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** Below the ports that the system hands out, any of which another socket may be given meanwhile. */
const RANGE = [10_000, 32_000];

async function isFree(port) {
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return false;
    throw error;
  }
  await once(server.close(), 'close');
  return true;
}

/** The first of `count` free ports in a row, on loopback. */
export async function freePort(count = 1) {
  for (;;) {
    const first = randomInt(...RANGE);
    const ports = Array.from({ length: count }, (_, rank) => first + rank);
    if ((await Promise.all(ports.map(isFree))).every(Boolean)) return first;
  }
}
