import { randomUUID } from 'node:crypto';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';

/** A new bucket on the server of scripts/services. */
export async function newS3Location() {
  const { AWS_ENDPOINT_URL: endpoint = '', AWS_SECRET_ACCESS_KEY, AWS_EC2_METADATA_DISABLED } = process.env;
  if (!endpoint.startsWith('http://127.0.0.1:') || !AWS_SECRET_ACCESS_KEY || !AWS_EC2_METADATA_DISABLED) {
    throw new Error('These tests need S3Proxy. Run: vars=$(scripts/services start s3) && eval "$vars"');
  }
  const Bucket = `test-${randomUUID()}`;
  const client = new S3Client({ endpoint, forcePathStyle: true });
  await client.send(new CreateBucketCommand({ Bucket })).finally(() => client.destroy());
  return `s3://${Bucket}/job`;
}
