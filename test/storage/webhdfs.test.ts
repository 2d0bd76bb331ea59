// Replies that the real HDFS of webhdfs.servers.ts does not give on demand.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { StreamingContext } from '../../src/index.js';
import { serve } from '../support/tcp.js';
import { open } from './support.js';

const urlAt = (port) => `webhdfs://127.0.0.1:${port}/job?giveUpAfter=1`;
const remote = (exception, message = 'why') => JSON.stringify({ RemoteException: { exception, message } });
const refusal = (code, text) => ({ code, message: expect.stringMatching(text) });

async function nameNode(answer) {
  const server = createServer(answer);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return urlAt(server.address().port);
}

test.each([
  [401, '<html>', 'ACCESS_DENIED', /Kerberos/],
  [403, remote('StandbyException'), 'STORAGE_FAILED', /on standby.*tried 2 times/],
  [
    403,
    remote('SafeModeException', 'safe mode\n\tat Java'),
    'STORAGE_FAILED',
    /SafeModeException: safe mode\).*tried 2/,
  ],
  [404, '<html>', 'STORAGE_FAILED', /not WebHDFS's \(HTTP 404\).*HTTP port/],
  [200, '{}', 'STORAGE_FAILED', /not WebHDFS's/],
  [200, '{"DirectoryListing":null}', 'STORAGE_FAILED', /not a whole list/],
])('%i %s is not taken for an empty store', async (status, body, code, text) => {
  const url = await nameNode((_request, response) => response.writeHead(status).end(body));
  await expect(open(url, true)).rejects.toMatchObject(refusal(code, text));
});

test('a name node and a data node that cannot be reached are told apart', async () => {
  const { port } = await serve((socket) => socket.destroy());
  await expect(open(urlAt(port))).rejects.toMatchObject(
    refusal('STORAGE_FAILED', /The name node .* cannot be reached/),
  );
  const url = await nameNode(({ url }, response) => {
    if (url.includes('op=OPEN')) response.writeHead(307, { location: `http://127.0.0.1:${port}/` }).end();
    else response.writeHead(404).end(remote('FileNotFoundException'));
  });
  await expect(open(url)).rejects.toMatchObject(refusal('STORAGE_FAILED', `The data node 127.0.0.1:${port} `));
});

test('hdfs:// as a folder or a prefix points to webhdfs://', () => {
  const ssc = new StreamingContext({ batchInterval: 1000 });
  const pointer = 'Give webhdfs://host:port/path instead';
  expect(() => ssc.textFileStream('hdfs:///logs')).toThrow(pointer);
  expect(() => ssc.queueStream([]).saveAsTextFiles('HDFS://host:8020/out')).toThrow(pointer);
});
