import { randomUUID } from 'node:crypto';
import { CreateBucketCommand, GetObjectCommand, paginateListObjectsV2, S3Client } from '@aws-sdk/client-s3';
import { expect, onTestFinished, test } from 'vitest';
import { readObjectFiles } from '../../../src/connectors/outputs/index.js';
import { startJob } from '../../support/jobs.js';
import { checkSavesUnderKills } from '../../support/saved.js';

const { AWS_ENDPOINT_URL: endpoint = '', AWS_SECRET_ACCESS_KEY, AWS_EC2_METADATA_DISABLED } = process.env;
if (!endpoint.startsWith('http://127.0.0.1:') || !AWS_SECRET_ACCESS_KEY || !AWS_EC2_METADATA_DISABLED) {
  throw new Error('These tests need S3Proxy. Run: vars=$(scripts/services start s3) && eval "$vars"');
}

async function newBucket() {
  const Bucket = `test-${randomUUID()}`;
  const client = new S3Client({ endpoint, forcePathStyle: true, requestChecksumCalculation: 'WHEN_REQUIRED' });
  onTestFinished(() => client.destroy());
  await client.send(new CreateBucketCommand({ Bucket }));
  const read = async () => {
    const files = {};
    for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket })) {
      for (const { Key } of Contents.filter((object) => !object.Key.endsWith('/'))) {
        files[Key] = await (await client.send(new GetObjectCommand({ Bucket, Key }))).Body.transformToString();
      }
    }
    return files;
  };
  return { url: `s3://${Bucket}`, read };
}

test('under SIGKILL each batch appears once', async () => {
  const { url, read } = await newBucket();
  await checkSavesUnderKills(`${url}/out`, read, { kills: 12, lines: 8000, appearsWhole: false });
}, 180_000);

test("object files replace another job's, and come back", async () => {
  const { url, read } = await newBucket();
  for (const partitions of [3, 1]) {
    const job = await startJob(undefined, (ssc) => {
      ssc
        .queueStream([[1n, new Date(5), partitions]])
        .repartition(partitions)
        .saveAsObjectFiles(`${url}/a b/é`);
    });
    await job.tick();
    await job.stop();
  }
  expect(Object.keys(await read()).sort()).toEqual(['a b/é-1000/_SUCCESS', 'a b/é-1000/part-00000']);
  const records = [];
  for await (const record of readObjectFiles(`${url}/a b/é-1000`)) records.push(record);
  expect(records).toEqual([1n, new Date(5), 1]);
});
