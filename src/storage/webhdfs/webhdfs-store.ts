import { randomUUID } from 'node:crypto';
import { readAhead } from '../../base/async.js';
import { hasCode, MillpondError } from '../../errors.js';
import { type Attempt, type FileStore, type Listed, type Page, TransientError } from '../object-store/object-store.js';
import { type WebHdfsAddress, webHdfsUrl } from './address.js';
import { documentOf, WebHdfsClient } from './client.js';
import { notFolderError, notWebHdfsError } from './errors.js';

/** Hidden from Hadoop's readers by its dot. */
const TEMPORARY_PREFIX = '.pond-upload-';
const DELETES_AT_ONCE = 16;
const MISSING = ['FileNotFoundException'];

interface FileStatus {
  readonly pathSuffix: string;
  readonly type: string;
  readonly length: number;
  readonly blockSize: number;
  readonly modificationTime: number;
  readonly fileId?: number;
}

interface DirectoryListing {
  readonly partialListing?: { readonly FileStatuses?: { readonly FileStatus?: readonly FileStatus[] } };
  readonly remainingEntries: number;
}

export interface StoreRole {
  /** For a watched folder: a missing one is `NOT_FOUND` rather than empty, and open files are marked. */
  readonly isInput?: boolean;
}

/** A folder in HDFS as an object store. A file shows while it is written, so it is renamed into place when whole. */
export class WebHdfsStore implements FileStore {
  readonly #address: WebHdfsAddress;
  readonly #client: WebHdfsClient;
  readonly #isInput: boolean;
  readonly #uploading = new Set<string>();
  /** Uploads that will never be renamed. */
  readonly #litter = new Set<string>();
  #sweptFolder: string | undefined;

  constructor(address: WebHdfsAddress, { isInput = false }: StoreRole) {
    this.#address = address;
    this.#client = new WebHdfsClient(address);
    this.#isInput = isInput;
  }

  async create(name: string, bytes: Uint8Array, attempt: Attempt): Promise<boolean> {
    const [folder] = splitName(name);
    await this.#sweep(folder, attempt);
    const upload = folder + TEMPORARY_PREFIX + randomUUID();
    this.#uploading.add(upload);
    try {
      // Without SYNC_BLOCK a closed file is only in the data nodes' memory, and power loss would take it.
      const query = { createflag: 'CREATE,SYNC_BLOCK' };
      await this.#client.call({ op: 'CREATE', name: upload, query, body: bytes }, attempt);
      if (await this.#rename(upload, name, attempt)) return true;
      await this.delete([upload], attempt);
      return false;
    } catch (error) {
      this.#litter.add(upload);
      throw error;
    } finally {
      this.#uploading.delete(upload);
    }
  }

  get(name: string, attempt: Attempt): Promise<Uint8Array | undefined> {
    return this.#client.call({ op: 'OPEN', name, expecting: MISSING }, attempt);
  }

  async getRange(listed: Listed, from: number, until: number, attempt: Attempt): Promise<Uint8Array | undefined> {
    const { name } = listed;
    const query = { offset: from, length: until - from };
    const [read] = await Promise.allSettled([this.#client.call({ op: 'OPEN', name, query }, attempt)]);
    // WebHDFS has no conditional read, so we ask afterwards whether the name was still that file's.
    const status = await this.#status(name, attempt);
    if (!status || tagOf(status) !== listed.tag || status.length < until) return undefined;
    if (read.status === 'rejected') throw read.reason;
    return read.value?.length === until - from ? read.value : undefined;
  }

  async list(prefix: string, cursor: string | undefined, attempt: Attempt): Promise<Page> {
    const [folder, stem] = splitName(prefix);
    const page = await this.#page(folder, stem, cursor, attempt);
    const objects: Listed[] = [];
    for (const status of page.found.filter(({ pathSuffix }) => !pathSuffix.startsWith(TEMPORARY_PREFIX))) {
      const name = folder + status.pathSuffix;
      if (status.type === 'DIRECTORY') objects.push({ name: `${name}/`, size: 0 });
      if (status.type !== 'FILE') continue;
      const isOpen = this.#isInput && (await this.#isOpen(name, status, attempt));
      objects.push({ name, size: status.length, tag: tagOf(status), modifiedMs: status.modificationTime, isOpen });
    }
    return { objects, cursor: page.cursor };
  }

  async delete(names: readonly string[], attempt: Attempt): Promise<void> {
    // As on S3, what a sub-folder holds is never deleted with its name.
    const expecting = ['PathIsNotEmptyDirectoryException'];
    const remove = (name: string): Promise<unknown> =>
      this.#client.ask({ op: 'DELETE', name, query: { recursive: false }, expecting }, 'boolean', attempt);
    for await (const _ of readAhead(names, DELETES_AT_ONCE, remove));
  }

  describe(name: string): string {
    return webHdfsUrl(this.#address, name);
  }

  close(): void {
    this.#client.close();
  }

  /**
   * Deletes the uploads that a kill left in a folder, before our first write there, and those of our failed attempts.
   * One that a live writer was about to rename costs it a retry.
   */
  async #sweep(folder: string, attempt: Attempt): Promise<void> {
    if (folder !== this.#sweptFolder) {
      let cursor: string | undefined;
      do {
        const page = await this.#page(folder, TEMPORARY_PREFIX, cursor, attempt);
        const names = page.found.map(({ pathSuffix }) => folder + pathSuffix);
        for (const name of names) if (!this.#uploading.has(name)) this.#litter.add(name);
        cursor = page.cursor;
      } while (cursor !== undefined);
      this.#sweptFolder = folder;
    }
    const litter = [...this.#litter];
    await this.delete(litter, attempt);
    for (const name of litter) this.#litter.delete(name);
  }

  /** False if the name is taken. */
  async #rename(upload: string, name: string, attempt: Attempt): Promise<boolean> {
    // Without `renameoptions`, a rename onto a folder moves the file into it, and a refusal gives no reason.
    const query = { destination: this.#client.pathOf(name), renameoptions: 'NONE' };
    const expecting = ['FileAlreadyExistsException'];
    const reply = await this.#client.call({ op: 'RENAME', name: upload, query, expecting }, attempt);
    if (!reply) return false;
    if (reply.length === 0 || documentOf(reply)?.boolean === true) return true;
    // A gateway that drops the option answers `false`, also when it is the upload that is gone.
    if (await this.#status(name, attempt)) return false;
    const message = `HDFS keeps refusing to rename a new file to ${this.describe(name)}. Check the name node's log, then start again.`;
    throw new TransientError(new MillpondError('STORAGE_FAILED', message), true);
  }

  /** WebHDFS lists by no prefix, but in order and from after any name. */
  async #page(
    folder: string,
    stem: string,
    cursor: string | undefined,
    attempt: Attempt,
  ): Promise<{ found: FileStatus[]; cursor: string | undefined }> {
    const before = stem.slice(0, -1);
    const startafter = cursor ?? before;
    const url = this.describe(folder);
    const listing = await this.#client.ask<DirectoryListing>(
      { op: 'LISTSTATUS_BATCH', name: folder, query: startafter ? { startafter } : {}, expecting: MISSING },
      'DirectoryListing',
      attempt,
    );
    if (listing === undefined) {
      if (this.#isInput) throw new MillpondError('NOT_FOUND', `${url} does not exist. Create it, or correct the path.`);
      return { found: [], cursor: undefined };
    }
    const statuses = listing?.partialListing?.FileStatuses?.FileStatus;
    if (!Array.isArray(statuses)) throw notWebHdfsError(url, 'it is not a whole list');
    const last = statuses.at(-1)?.pathSuffix;
    // A file is listed as itself, without a name.
    if (last === '') throw notFolderError(url);
    const hasMore = listing.remainingEntries > 0 && last?.startsWith(before);
    if (hasMore && last === cursor) throw notWebHdfsError(url, 'it gives the same page of a list again');
    return {
      found: statuses.filter(({ pathSuffix }) => pathSuffix.startsWith(stem)),
      cursor: hasMore ? last : undefined,
    };
  }

  #status(name: string, attempt: Attempt): Promise<FileStatus | undefined> {
    return this.#client.ask({ op: 'GETFILESTATUS', name, expecting: MISSING }, 'FileStatus', attempt);
  }

  /** Until a file is closed, it is listed with its first date and its full blocks, which may end within a line. */
  async #isOpen(name: string, { length, blockSize }: FileStatus, attempt: Attempt): Promise<boolean> {
    if (length === 0 || length % blockSize !== 0) return false;
    const call = { op: 'GET_BLOCK_LOCATIONS', name, query: { length: 1 }, expecting: MISSING } as const;
    const blocks = await this.#client
      .ask<{ isUnderConstruction: boolean; fileLength: number }>(call, 'LocatedBlocks', attempt)
      // A file that we may not read is reported when it is opened, and must not hide the others.
      .catch((error) => (hasCode(error, 'ACCESS_DENIED') ? undefined : Promise.reject(error)));
    // It may have been closed, at a greater length, since it was listed.
    return !blocks || blocks.isUnderConstruction || blocks.fileLength !== length;
  }
}

/** The folder, ending in `/` unless it is empty, and the rest. */
function splitName(name: string): [string, string] {
  const start = name.lastIndexOf('/') + 1;
  return [name.slice(0, start), name.slice(start)];
}

/** The inode, which stays with a file through appends and renames. */
function tagOf({ fileId }: FileStatus): string | undefined {
  return fileId ? `inode ${fileId}` : undefined;
}
