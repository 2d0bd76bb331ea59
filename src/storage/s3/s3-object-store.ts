import {
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  type GetObjectCommandInput,
  ListObjectsV2Command,
  PutObjectCommand,
  type S3Client,
} from '@aws-sdk/client-s3';
import { readAhead } from '../../base/async.js';
import { MillpondError } from '../../errors.js';
import { unconditionalError } from '../object-store/object-storage.js';
import type { Attempt, FileStore, Listed, Page } from '../object-store/object-store.js';
import { UPLOAD_CHUNK_BYTES, uploadStream } from '../object-store/upload.js';
import type { S3Address } from './address.js';
import { createClient } from './client.js';
import { failureOf, type Permission, s3Error } from './errors.js';

const SINGLE_DELETES_AT_ONCE = 16;

/** This file loads the SDK, so it is imported only when an S3 location is opened. */
export async function connectS3(address: S3Address): Promise<FileStore> {
  return new S3ObjectStore(address, (address.client as S3Client | undefined) ?? (await createClient(address)));
}

class S3ObjectStore implements FileStore {
  readonly #address: S3Address;
  readonly #client: S3Client;
  #deletesInBulk = true;

  constructor(address: S3Address, client: S3Client) {
    this.#address = address;
    this.#client = client;
  }

  async create(name: string, bytes: Uint8Array, attempt: Attempt): Promise<boolean> {
    const { fencing, location } = this.#address;
    const command = new PutObjectCommand({
      ...this.#locate(name),
      Body: bytes,
      IfNoneMatch: fencing ? '*' : undefined,
    });
    if (bytes.length > UPLOAD_CHUNK_BYTES) watchUpload(command, bytes, attempt);
    try {
      await this.#client.send(command, { abortSignal: attempt.signal });
      return true;
    } catch (error) {
      const { status, name: reason } = failureOf(error);
      if (status === 412) return false;
      if (fencing && (status === 501 || reason === 'NotImplemented')) throw unconditionalError(location, 'refuses');
      throw this.#translate(error, 's3:PutObject');
    }
  }

  get(name: string, attempt: Attempt): Promise<Uint8Array | undefined> {
    return this.#download(this.#locate(name), attempt);
  }

  async getRange(
    { name, tag }: Listed,
    from: number,
    until: number,
    attempt: Attempt,
  ): Promise<Uint8Array | undefined> {
    const request = { ...this.#locate(name), Range: `bytes=${from}-${until - 1}`, IfMatch: tag };
    const bytes = await this.#download(request, attempt);
    if (!bytes || bytes.length === until - from) return bytes;
    throw new MillpondError(
      'UNSUPPORTED',
      `${this.describe(name)} gave ${bytes.length} bytes for a range of ${until - from}. Check that the store heeds Range and If-Match.`,
    );
  }

  list(prefix: string, cursor: string | undefined, attempt: Attempt): Promise<Page> {
    return this.#list(prefix, '/', cursor, attempt);
  }

  listDeep(prefix: string, cursor: string | undefined, attempt: Attempt): Promise<Page> {
    return this.#list(prefix, undefined, cursor, attempt);
  }

  async #download(request: GetObjectCommandInput, attempt: Attempt): Promise<Uint8Array | undefined> {
    try {
      const { Body } = await this.#client.send(new GetObjectCommand(request), { abortSignal: attempt.signal });
      const chunks: Uint8Array[] = [];
      // Node rejects a body that ends before its Content-Length, and the signal ends one that stalls.
      for await (const chunk of Body as AsyncIterable<Uint8Array>) {
        chunks.push(chunk);
        attempt.progress();
      }
      return Buffer.concat(chunks);
    } catch (error) {
      // Any other 404 is a missing bucket, or comes from something that is not S3.
      const { name, status } = failureOf(error);
      if (name === 'NoSuchKey' || (request.Range && (status === 412 || status === 416))) return undefined;
      throw this.#translate(error, 's3:GetObject');
    }
  }

  async #list(
    prefix: string,
    Delimiter: string | undefined,
    cursor: string | undefined,
    attempt: Attempt,
  ): Promise<Page> {
    const { Bucket, Key: Prefix } = this.#locate(prefix);
    const command = new ListObjectsV2Command({ Bucket, Prefix, Delimiter, ContinuationToken: cursor });
    const page = await this.#client.send(command, { abortSignal: attempt.signal }).catch((error) => {
      throw this.#translate(error, 's3:ListBucket');
    });
    // The SDK reads any other document as a list of nothing, which would pass for "no checkpoint yet".
    if (page.IsTruncated === undefined || (page.IsTruncated && !page.NextContinuationToken)) {
      throw new MillpondError(
        'STORAGE_FAILED',
        `${this.#address.location} answered a list request with something that is not a whole list. Check that the endpoint is an S3 service with ListObjectsV2.`,
      );
    }
    const nameOf = (key = ''): string => key.slice(this.#address.prefix.length);
    const objects = [
      ...(page.Contents ?? []).map(({ Key, Size = 0, ETag, LastModified }) => ({
        name: nameOf(Key),
        size: Size,
        tag: ETag,
        modifiedMs: LastModified?.getTime(),
      })),
      ...(page.CommonPrefixes ?? []).map((folder) => ({ name: nameOf(folder.Prefix), size: 0 })),
    ];
    return {
      objects: objects.sort((a, b) => (a.name < b.name ? -1 : 1)),
      cursor: page.IsTruncated ? page.NextContinuationToken : undefined,
    };
  }

  async delete(names: readonly string[], attempt: Attempt): Promise<void> {
    try {
      if (this.#deletesInBulk && (await this.#deleteInBulk(names, attempt))) return;
      const deleteOne = (name: string): Promise<unknown> =>
        this.#client
          .send(new DeleteObjectCommand(this.#locate(name)), { abortSignal: attempt.signal })
          .catch((error) => {
            if (failureOf(error).name !== 'NoSuchKey') throw error;
          });
      for await (const _ of readAhead(names, SINGLE_DELETES_AT_ONCE, deleteOne)) attempt.progress();
      this.#deletesInBulk = false;
    } catch (error) {
      throw this.#translate(error, 's3:DeleteObject');
    }
  }

  describe(name: string): string {
    const { Bucket, Key } = this.#locate(name);
    return `s3://${Bucket}/${Key}`;
  }

  close(): void {
    if (!this.#address.client) this.#client.destroy();
  }

  /** False if the store lacks DeleteObjects, or rejects the checksum that the SDK always sends with it. */
  async #deleteInBulk(names: readonly string[], attempt: Attempt): Promise<boolean> {
    const command = new DeleteObjectsCommand({
      Bucket: this.#address.bucket,
      Delete: { Objects: names.map((name) => ({ Key: this.#locate(name).Key })), Quiet: true },
    });
    const reply = await this.#client.send(command, { abortSignal: attempt.signal }).catch((error) => {
      if (![400, 405, 501].includes(failureOf(error).status ?? 0)) throw error;
    });
    // A key that could not be deleted is reported inside a 200.
    const failed = reply?.Errors?.find(({ Code }) => Code !== 'NoSuchKey');
    if (!failed) return reply !== undefined;
    const name = failed.Code ?? 'InternalError';
    throw s3Error(this.#address, 's3:DeleteObject', { name, status: name === 'AccessDenied' ? 403 : 200 });
  }

  #locate(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.#address.bucket, Key: this.#address.prefix + name };
  }

  #translate(error: unknown, permission: Permission): MillpondError {
    return error instanceof MillpondError ? error : s3Error(this.#address, permission, failureOf(error));
  }
}

/**
 * The body becomes a stream in the last step before sending, so the SDK has signed plain bytes and uses none of its
 * streaming encodings, which other stores reject.
 */
function watchUpload(command: PutObjectCommand, bytes: Uint8Array, attempt: Attempt): void {
  command.middlewareStack.add(
    (next) => (args) => {
      const body = uploadStream(bytes, attempt);
      return next({ ...args, request: { ...(args.request as object), body } });
    },
    { step: 'deserialize', priority: 'low' },
  );
}
