import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A TCP server on loopback until the test ends. */
export async function serve(onConnection, port = 0) {
  const server = createServer((socket) => onConnection(socket.on('error', () => {})));
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return { server, port: server.address().port };
}
