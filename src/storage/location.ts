import { unescape as decodePercents } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { hasMethods } from '../base/options.js';
import { preview } from '../base/text.js';
import { MillpondError, messageOf } from '../errors.js';
import { diskStorage } from './disk/disk-storage.js';
import { levelStorage } from './level/level-storage.js';
import { namedMemoryStorage } from './memory.js';
import { s3Storage } from './s3/s3-storage.js';
import type { Storage } from './storage.js';
import { refuseNativeHdfs } from './webhdfs/address.js';
import { webHdfsStorage } from './webhdfs/webhdfs-storage.js';

/** A folder's path, a URL such as `level://path`, `s3://bucket/prefix` or `memory://name`, or a storage object. */
export type Location = string | URL | Storage;

/** Each takes the whole URL and the part after `://`, and touches nothing until the storage is opened. */
const SCHEMES = new Map<string, (url: string, rest: string) => Storage>([
  ['file', fileStorage],
  ['level', (_url, path) => levelStorage(path)],
  ['s3', (url) => s3Storage(url)],
  ['s3a', (url) => s3Storage(url)],
  ['webhdfs', (url) => webHdfsStorage(url)],
  ['memory', (_url, name) => namedMemoryStorage(name)],
]);

const FORMS = `a folder's path, ${[...SCHEMES.keys()].map((scheme) => `${scheme}://`).join(', ')} or a storage object`;

export function resolveLocation(location: Location): Storage {
  if (location instanceof URL) return resolveLocation(textOf(location));
  if (hasMethods(location, 'open') && typeof (location as Storage).location === 'string') return location as Storage;
  if (typeof location !== 'string' || location.trim() === '' || location.includes('\0')) {
    throw invalidLocation(`The location is ${preview(location)}`);
  }
  const [, scheme, slashes, rest] = /^([a-z][a-z0-9+.-]+):(\/\/?)(.*)$/is.exec(location) ?? [];
  if (scheme === undefined) return diskStorage(location);
  refuseNativeHdfs(scheme);
  const create = SCHEMES.get(scheme.toLowerCase());
  // The rest of a URL is left out of these messages, since it may hold a password.
  if (!create) throw invalidLocation(`Locations that start with ${scheme}:// are not supported`);
  if (slashes !== '//') throw invalidLocation(`The location needs two slashes after ${scheme}:`);
  if (!rest) throw invalidLocation(`The location names nothing after ${scheme}://`);
  return create(location, rest);
}

/** In a string, only a file:// path is percent-encoded. In a `URL`, every path is. */
function textOf(url: URL): string {
  return url.protocol === 'file:' ? url.href : url.href.replace(/^[^?]*/, (start) => decodePercents(start));
}

function fileStorage(url: string): Storage {
  let path: string;
  try {
    path = fileURLToPath(url);
  } catch (error) {
    throw invalidLocation(`A file:// location needs an absolute path, as in file:///var/lib/job (${messageOf(error)})`);
  }
  return resolveLocation(path);
}

function invalidLocation(problem: string): MillpondError {
  return new MillpondError('INVALID_ARGUMENT', `${problem}. Give ${FORMS}.`);
}
