import { systemClock } from '../../base/clock.js';
import type { OutputPlace } from '../../engine/outputs/file-output.js';
import { MillpondError } from '../../errors.js';
import type { ObjectStore } from '../../storage/object-store/object-store.js';
import { RetryingStore, type RetryPolicy } from '../../storage/object-store/retrying-store.js';
import { parseS3Address, type S3StorageOptions } from '../../storage/s3/address.js';
import { parseWebHdfsAddress, webHdfsUrl } from '../../storage/webhdfs/address.js';
import { connectWebHdfs } from '../../storage/webhdfs/webhdfs-storage.js';
import { type Folders, type Part, type Place, type Publication, SUCCESS } from './place.js';

export interface ObjectOutputOptions extends RetryPolicy {
  readonly location: string;
  /** The store of the folder that holds the batches' folders. */
  readonly connect: () => Promise<ObjectStore>;
  /** How their names begin. */
  readonly stem: string;
}

/** A prefix in a bucket. An `s3://` or `s3a://` URL as a prefix means this with default options. */
export function s3Output(url: string, options?: S3StorageOptions): OutputPlace {
  const [folder, stem] = splitStem(url);
  const address = parseS3Address(folder, options);
  return objectOutput({
    ...address,
    location: `s3://${address.bucket}/${address.prefix}${stem}${address.endpoint ? `?endpoint=${address.endpoint}` : ''}`,
    stem,
    connect: async () => (await import('../../storage/s3/s3-object-store.js')).connectS3(address),
    clock: systemClock,
    random: Math.random,
  });
}

/** What a `webhdfs://` URL means as a prefix. */
export function webHdfsOutput(url: string): Place {
  const [folder, stem] = splitStem(url);
  const address = parseWebHdfsAddress(folder);
  return objectOutput({
    ...address,
    location: webHdfsUrl(address, stem),
    stem,
    connect: () => connectWebHdfs(address),
    clock: systemClock,
    random: Math.random,
  });
}

/** The last part of the path is the start of a name, not a folder. This gives the folder's URL, and that part. */
function splitStem(url: string): [string, string] {
  const [, folder = url, stem = '', query = ''] = /^([^/]*\/\/[^?]*\/)([^/?]*)(\?.*)?$/s.exec(url) ?? [];
  return [folder + query, stem];
}

/** A prefix in any object store. */
export function objectOutput(options: ObjectOutputOptions): Place {
  const { location, connect, stem } = options;
  return {
    location,
    isBare: false,
    open: async () => new ObjectFolders(new RetryingStore(await connect(), options), stem),
  };
}

/** Objects appear one by one, so `_SUCCESS` alone says that a folder is whole. */
class ObjectFolders implements Folders {
  readonly #store: RetryingStore;
  readonly #stem: string;

  constructor(store: RetryingStore, stem: string) {
    this.#store = store;
    this.#stem = stem;
  }

  describe(ending: string): string {
    return this.#store.describe(this.#stem + ending);
  }

  async list(ending: string): Promise<string[]> {
    const prefix = this.#nameOf(ending, '');
    const names: string[] = [];
    for await (const { name } of this.#store.list(prefix)) if (name !== prefix) names.push(name.slice(prefix.length));
    return names;
  }

  read(ending: string, name: string): Promise<Uint8Array | undefined> {
    return this.#store.get(this.#nameOf(ending, name));
  }

  async publish(ending: string, { parts, stale, isRetry }: Publication): Promise<void> {
    const success = this.#nameOf(ending, SUCCESS);
    const left = new Set(stale);
    // First, so that a crash cannot leave it beside a mix of old and new parts.
    if (left.delete(SUCCESS)) await this.#store.delete([success]);
    for await (const part of parts)
      await this.#put(this.#nameOf(ending, part.name), part, left.delete(part.name), isRetry);
    // An attempt that crashed may have had more parts.
    await this.#store.delete([...left].map((name) => this.#nameOf(ending, name)));
    await this.#store.create(success, Buffer.alloc(0));
  }

  async confirm(): Promise<void> {}

  close(): void {
    this.#store.close();
  }

  /** Only what was seen to be stale is deleted, so a fenced writer that wakes up late cannot undo its successor's work. */
  async #put(name: string, { bytes, isOnly }: Part, isStale: boolean, isRetry: boolean): Promise<void> {
    if (await this.#store.create(name, bytes)) return;
    const stored = await this.#store.get(name);
    // A whole state comes in no set order. An earlier attempt's copy is as good, and spares a delete that may land late.
    if (stored && (isRetry && isOnly ? stored.length === bytes.length : bytes.equals(stored))) return;
    if (isStale) {
      await this.#store.delete([name]);
      if (await this.#store.claim(name, bytes)) return;
    }
    const object = this.#store.describe(name);
    throw new MillpondError(
      'ALREADY_EXISTS',
      `${object} was written by another writer meanwhile. Check that no other job saves to this prefix, then start again.`,
      { object },
    );
  }

  #nameOf(ending: string, name: string): string {
    const folder = this.#stem + ending;
    return folder ? `${folder}/${name}` : name;
  }
}
