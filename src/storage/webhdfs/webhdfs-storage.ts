import { systemClock } from '../../base/clock.js';
import { unseededRandom } from '../../base/random.js';
import { objectStorage } from '../object-store/object-storage.js';
import type { FileStore } from '../object-store/object-store.js';
import { urlWithin } from '../object-store/url.js';
import type { Storage } from '../storage.js';
import { parseWebHdfsAddress, type WebHdfsAddress, type WebHdfsStorageOptions, webHdfsUrl } from './address.js';
import type { StoreRole } from './webhdfs-store.js';

export type { WebHdfsStorageOptions } from './address.js';

/** A store in one folder of HDFS. A `webhdfs://` URL as a location means this with default options. */
export function webHdfsStorage(url: string, options: WebHdfsStorageOptions = {}): Storage {
  const address = parseWebHdfsAddress(url, options);
  return objectStorage({
    ...address,
    location: webHdfsUrl(address, '').replace(/\/$/, ''),
    within: (path) => webHdfsStorage(urlWithin(url, path), options),
    connect: () => connectWebHdfs(address),
    fencing: true,
    clock: systemClock,
    random: unseededRandom,
  });
}

/** Loads `node:http` only for the jobs that need it. */
export async function connectWebHdfs(address: WebHdfsAddress, role: StoreRole = {}): Promise<FileStore> {
  const { WebHdfsStore } = await import('./webhdfs-store.js');
  return new WebHdfsStore(address, role);
}
