// Says its port on loopback, sends a folder's files to the first client, and ends when that leaves.
// Usage: node sender.mjs DIR
import { once } from 'node:events';
import { createReadStream, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';

const dir = process.argv[2];
const server = createServer().listen(0, '127.0.0.1');
await once(server, 'listening');
console.log(JSON.stringify({ port: server.address().port }));
const [socket] = await once(server, 'connection', { signal: AbortSignal.timeout(30_000) });
server.close();
for (const name of readdirSync(dir).sort()) {
  for await (const chunk of createReadStream(join(dir, name), { highWaterMark: 1 << 20 })) {
    if (!socket.write(chunk)) await once(socket, 'drain');
  }
}
socket.resume();
