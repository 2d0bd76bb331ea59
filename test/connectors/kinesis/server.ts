import { once } from 'node:events';
import { Kinesis } from '@aws-sdk/client-kinesis';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import kinesalite from 'kinesalite';
import { onTestFinished } from 'vitest';
import { serveHttp } from '../../support/http.js';
import { until } from '../../support/jobs.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const LOGIN = { region: 'us-east-1', credentials: { accessKeyId: 'millpond', secretAccessKey: 'millpond-secret' } };
const StreamName = 'orders';

/**
 * A stream in a kinesalite of its own. `options` reach it through a relay for the faults that kinesalite lacks:
 * `intercept(action, request, forward)` may return another reply, or `{ __type }` for an error.
 */
export async function newStream(ShardCount = 1) {
  const server = kinesalite({ createStreamMs: 0, deleteStreamMs: 0, updateStreamMs: 0, shardLimit: 50 });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const direct = `http://127.0.0.1:${server.address().port}`;
  const admin = new Kinesis({ ...LOGIN, endpoint: direct, requestHandler: new NodeHttpHandler() });
  onTestFinished(() => {
    admin.destroy();
    server.closeAllConnections();
    server.close(() => {});
  });
  const endpoint = await serveHttp(async (request, response) => {
    const { host: _host, connection: _connection, 'content-length': _length, ...headers } = request.headers;
    const forward = async (body) =>
      (await fetch(direct, { method: 'POST', headers, body: JSON.stringify(body) })).json();
    try {
      const body = JSON.parse(Buffer.concat(await request.toArray()));
      const action = headers['x-amz-target'].split('.')[1];
      const reply = (await stream.intercept?.(action, body, forward)) ?? (await forward(body));
      const date = new Date(Date.now()).toUTCString();
      response.writeHead(reply.__type ? 400 : 200, { date, 'content-type': headers['content-type'] });
      response.end(JSON.stringify(reply));
    } catch {
      response.destroy();
    }
  });
  const status = () =>
    admin.describeStreamSummary({ StreamName }).then(
      (reply) => reply.StreamDescriptionSummary.StreamStatus,
      () => 'GONE',
    );
  const settled = (change, wanted = 'ACTIVE') => change.then(() => until(async () => (await status()) === wanted));
  const shardId = (rank) => `shardId-${String(rank).padStart(12, '0')}`;
  const stream = {
    options: { ...LOGIN, stream: StreamName, endpoint, startingPosition: 'earliest' },
    direct,
    intercept: undefined,
    create: () => settled(admin.createStream({ StreamName, ShardCount })),
    delete: () => settled(admin.deleteStream({ StreamName }), 'GONE'),
    split: (rank, at = 2n ** 127n) =>
      settled(admin.splitShard({ StreamName, ShardToSplit: shardId(rank), NewStartingHashKey: String(at) })),
    merge: (a, b) =>
      settled(admin.mergeShards({ StreamName, ShardToMerge: shardId(a), AdjacentShardToMerge: shardId(b) })),
    async put(bodies, keyOf = String) {
      const Records = bodies.map((body) => ({ Data: Buffer.from(body), PartitionKey: keyOf(body) }));
      return (await admin.putRecords({ StreamName, Records })).Records;
    },
  };
  await stream.create();
  return stream;
}
