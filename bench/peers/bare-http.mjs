// A node:http server that reads each request, stores nothing, and answers with a little JSON.
import { createServer } from 'node:http';

const server = createServer((request, response) => {
  request.resume().on('end', () => {
    response.writeHead(200, { 'content-type': 'application/json', 'content-length': 14 }).end('{"accepted":1}');
  });
});
server.listen(0, '127.0.0.1', () =>
  console.error(JSON.stringify({ url: `http://127.0.0.1:${server.address().port}` })),
);
