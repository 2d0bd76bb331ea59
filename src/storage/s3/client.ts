import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import type { S3Address } from './address.js';

const QUIET_VARIABLE = 'AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED';

/** A client of our own. Credentials come from the SDK's usual chain. */
export async function createClient({ endpoint, region, forcePathStyle }: S3Address): Promise<S3Client> {
  const config: S3ClientConfig = {
    endpoint,
    forcePathStyle: forcePathStyle ?? endpoint !== undefined,
    // `RetryingStore` has the one retry policy, and the timeouts.
    maxAttempts: 1,
    // Other stores reject the SDK's checksums. A body is covered by its signature, and then by our own checksum.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    // An append must not queue for a socket behind reads that run ahead.
    requestHandler: { httpAgent: { maxSockets: 256 }, httpsAgent: { maxSockets: 256 } },
  };
  const client = quietly(() => new S3Client({ ...config, region }));
  try {
    await client.config.region();
    return client;
  } catch {
    // Most other stores take any region, and AWS answers a wrong one with the right one.
    client.destroy();
    return new S3Client({ ...config, region: region ?? (process.env.AWS_DEFAULT_REGION || 'us-east-1') });
  }
}

/** The SDK warns on Node 20 that its later releases need Node 22. Ours is pinned, so a user can do nothing about it. */
function quietly<T>(create: () => T): T {
  if (process.env[QUIET_VARIABLE] !== undefined) return create();
  process.env[QUIET_VARIABLE] = 'true';
  try {
    return create();
  } finally {
    delete process.env[QUIET_VARIABLE];
  }
}
