import { existsSync, statSync } from 'node:fs';
import { basename, dirname, resolve, sep } from 'node:path';
import { systemClock } from '../../../base/clock.js';
import type { FileStore } from '../../../storage/object-store/object-store.js';
import { RetryingStore } from '../../../storage/object-store/retrying-store.js';
import { parseS3Address, type S3Address } from '../../../storage/s3/address.js';
import { parseWebHdfsAddress, type WebHdfsAddress, webHdfsUrl } from '../../../storage/webhdfs/address.js';
import { connectWebHdfs } from '../../../storage/webhdfs/webhdfs-storage.js';
import { parseFileAddress } from '../address.js';
import type { Folder } from './folder.js';
import { FolderOrFile } from './folder-or-file.js';
import { LocalFolder } from './local-folder.js';
import { ObjectFolder } from './object-folder.js';
import { type Selection, select, selectOne, splitGlob } from './selection.js';

const REAL_TIME = { clock: systemClock, random: Math.random };

/** The folder that a path, a glob or a URL names. Nothing is opened yet. `what` names the argument in errors. */
export function resolveFolder(what: string, given: string | URL, isRecursive: boolean): Folder {
  const { kind, text } = parseFileAddress(what, given);
  if (kind === 'disk') return localFolder(text, isRecursive);
  const mayBeFile = !/^[^?]*\/(\?|$)/.test(text);
  return kind === 's3'
    ? remoteFolder(parseS3Address(text), s3Folder, isRecursive, mayBeFile)
    : remoteFolder(parseWebHdfsAddress(text), hdfsFolder, isRecursive, mayBeFile);
}

function localFolder(path: string, isRecursive: boolean): Folder {
  if (existsSync(path) && statSync(path).isFile()) {
    return new LocalFolder(resolve(dirname(path)), selectOne(basename(path)));
  }
  const [base, glob] = splitGlob(resolve(path).split(sep), (parts) => existsSync(parts.join(sep)));
  return new LocalFolder(resolve(base.join(sep) + sep), select(glob, isRecursive));
}

function remoteFolder<Address extends { prefix: string }>(
  address: Address,
  create: (address: Address, selection: Selection) => Folder,
  isRecursive: boolean,
  mayBeFile: boolean,
): Folder {
  const at = (parts: string[]): Address => ({ ...address, prefix: parts.map((part) => `${part}/`).join('') });
  const [base, glob] = splitGlob(address.prefix.split('/').slice(0, -1), () => false);
  const folder = create(at(base), select(glob, isRecursive));
  if (!(mayBeFile || folder.isImmutable) || glob.length > 0 || base.length === 0) return folder;
  return new FolderOrFile(folder, create(at(base.slice(0, -1)), selectOne(base.at(-1)!)), mayBeFile);
}

function s3Folder(address: S3Address, selection: Selection): Folder {
  const connect = async (): Promise<RetryingStore<FileStore>> => {
    const { connectS3 } = await import('../../../storage/s3/s3-object-store.js');
    return new RetryingStore(await connectS3(address), { ...address, ...REAL_TIME });
  };
  return new ObjectFolder({ url: `s3://${address.bucket}/${address.prefix}`, connect, isImmutable: true }, selection);
}

function hdfsFolder(address: WebHdfsAddress, selection: Selection): Folder {
  const connect = async (): Promise<RetryingStore<FileStore>> =>
    new RetryingStore(await connectWebHdfs(address, { isInput: true }), { ...address, ...REAL_TIME });
  return new ObjectFolder({ url: webHdfsUrl(address, ''), connect, isImmutable: false }, selection);
}
