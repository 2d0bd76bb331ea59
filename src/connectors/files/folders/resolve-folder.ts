import { existsSync, statSync } from 'node:fs';
import { basename, dirname, resolve, sep } from 'node:path';
import { unescape as decodePercents } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { systemClock } from '../../../base/clock.js';
import { MillpondError, messageOf } from '../../../errors.js';
import type { FileStore } from '../../../storage/object-store/object-store.js';
import { RetryingStore } from '../../../storage/object-store/retrying-store.js';
import { parseS3Address } from '../../../storage/s3/address.js';
import { parseWebHdfsAddress, refuseNativeHdfs, webHdfsUrl } from '../../../storage/webhdfs/address.js';
import { connectWebHdfs } from '../../../storage/webhdfs/webhdfs-storage.js';
import type { Folder } from './folder.js';
import { LocalFolder } from './local-folder.js';
import { ObjectFolder } from './object-folder.js';
import { type Selection, select, selectOne, splitGlob } from './selection.js';

const REAL_TIME = { clock: systemClock, random: Math.random };

/** The folder that a path, a glob or a URL names. Nothing is opened yet. */
export function resolveFolder(place: string | URL, isRecursive: boolean): Folder {
  const text = place instanceof URL ? textOf(place) : place;
  const scheme = /^([a-z][a-z0-9+.-]+):\/\//i.exec(text)?.[1]?.toLowerCase();
  if (scheme === undefined) return localFolder(text, isRecursive);
  if (scheme === 'file') return localFolder(pathOfFileUrl(text), isRecursive);
  if (scheme === 's3' || scheme === 's3a') return s3Folder(text, isRecursive);
  if (scheme === 'webhdfs') return hdfsFolder(text, isRecursive);
  refuseNativeHdfs(scheme);
  throw new MillpondError(
    'INVALID_ARGUMENT',
    `Files cannot be read from ${scheme}://. Give a folder's path, a glob, file://, s3:// or webhdfs://.`,
  );
}

function localFolder(path: string, isRecursive: boolean): Folder {
  if (existsSync(path) && statSync(path).isFile()) {
    return new LocalFolder(resolve(dirname(path)), selectOne(basename(path)));
  }
  const [base, glob] = splitGlob(resolve(path).split(sep), (parts) => existsSync(parts.join(sep)));
  return new LocalFolder(resolve(base.join(sep) + sep), select(glob, isRecursive));
}

function s3Folder(url: string, isRecursive: boolean): Folder {
  const [address, selection] = splitPrefix(parseS3Address(url), isRecursive);
  const connect = async (): Promise<RetryingStore<FileStore>> => {
    const { connectS3 } = await import('../../../storage/s3/s3-object-store.js');
    return new RetryingStore(await connectS3(address), { ...address, ...REAL_TIME });
  };
  return new ObjectFolder({ url: `s3://${address.bucket}/${address.prefix}`, connect, isImmutable: true }, selection);
}

function hdfsFolder(url: string, isRecursive: boolean): Folder {
  const [address, selection] = splitPrefix(parseWebHdfsAddress(url), isRecursive);
  const connect = async (): Promise<RetryingStore<FileStore>> =>
    new RetryingStore(await connectWebHdfs(address, { isInput: true }), { ...address, ...REAL_TIME });
  return new ObjectFolder({ url: webHdfsUrl(address, ''), connect, isImmutable: false }, selection);
}

/** The address up to its first wildcard, and what the rest selects there. */
function splitPrefix<Address extends { prefix: string }>(whole: Address, isRecursive: boolean): [Address, Selection] {
  const [base, glob] = splitGlob(whole.prefix.split('/').slice(0, -1), () => false);
  return [{ ...whole, prefix: base.map((part) => `${part}/`).join('') }, select(glob, isRecursive)];
}

/** A `URL` has its path percent-encoded, which only a file:// string has too. */
function textOf({ href, protocol }: URL): string {
  return protocol === 'file:' ? href : href.replace(/^[^?]*/, (start) => decodePercents(start));
}

function pathOfFileUrl(url: string): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    const message = `A file:// folder needs an absolute path, as in file:///var/log (${messageOf(error)}).`;
    throw new MillpondError('INVALID_ARGUMENT', message);
  }
}
