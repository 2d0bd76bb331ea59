import { systemClock } from '../../base/clock.js';
import { unseededRandom } from '../../base/random.js';
import { objectStorage } from '../object-store/object-storage.js';
import { urlWithin } from '../object-store/url.js';
import type { Storage } from '../storage.js';
import { parseS3Address, type S3StorageOptions } from './address.js';

export type { S3ClientLike, S3StorageOptions } from './address.js';

/** A store under one prefix of a bucket. An `s3://` or `s3a://` URL as a location means this with default options. */
export function s3Storage(url: string, options: S3StorageOptions = {}): Storage {
  const address = parseS3Address(url, options);
  return objectStorage({
    ...address,
    within: (path) => s3Storage(urlWithin(url, path), options),
    connect: async () => (await import('./s3-object-store.js')).connectS3(address),
    clock: systemClock,
    random: unseededRandom,
  });
}
