import { asBuffer } from '../../../codec/bytes.js';
import { hasCode } from '../../../errors.js';
import type { FileStore, Listed } from '../../../storage/object-store/object-store.js';
import type { RetryingStore } from '../../../storage/object-store/retrying-store.js';
import { clipped } from '../content.js';
import { type FileStatus, type Folder, type Listing, type OpenFile, Unreadable, Vanished } from './folder.js';
import type { Selection } from './selection.js';

export interface ObjectFolderSettings {
  /** It ends in `/`. */
  readonly url: string;
  readonly connect: () => Promise<RetryingStore<FileStore>>;
  /** False where files grow and are renamed, as on HDFS. A tag then stays with its file. */
  readonly isImmutable: boolean;
}

/** A folder of a remote store. A file is read as it was last listed, or not at all. */
export class ObjectFolder implements Folder {
  /** A request costs more than its bytes. */
  readonly pieceBytes = Number.POSITIVE_INFINITY;
  readonly isImmutable: boolean;
  readonly #url: string;
  readonly #connect: () => Promise<RetryingStore<FileStore>>;
  readonly #selection: Selection;
  #store: Promise<RetryingStore<FileStore>> | undefined;
  #listed: Map<string, Listed> | undefined;

  constructor({ url, connect, isImmutable }: ObjectFolderSettings, selection: Selection) {
    this.isImmutable = isImmutable;
    this.#url = url;
    this.#connect = connect;
    this.#selection = selection;
  }

  describe(name: string): string {
    return this.#url + name;
  }

  async list(): Promise<Listing> {
    const { isDeep, only, wants, enters } = this.#selection;
    this.#store ??= this.#connect();
    const store = await this.#store;
    const listed = new Map<string, Listed>();
    const listing: Listing = new Map();
    const prefixes = new Set([only ?? '']);
    for (const prefix of prefixes) {
      const deep = isDeep ? store.listDeep(prefix) : undefined;
      try {
        for await (const object of deep ?? store.list(prefix)) {
          const { name } = object;
          // Consoles leave an empty object under a folder's name.
          if (name !== '' && !name.endsWith('/') && wants(name)) listed.set(name, object);
          else if (!deep && name.endsWith('/') && enters(name.slice(0, -1))) prefixes.add(name);
          // A name is listed before all that start with it.
          if (only !== undefined) break;
        }
      } catch (error) {
        const isTop = prefix === (only ?? '');
        if (isTop && hasCode(error, 'NOT_FOUND')) throw new Vanished(error);
        if (isTop || !hasCode(error, 'ACCESS_DENIED', 'NOT_FOUND')) throw new Unreadable(error);
        // One closed sub-folder does not hold up the others.
        if (error.code === 'ACCESS_DENIED') listing.set(prefix.slice(0, -1), error);
      }
    }
    this.#listed = listed;
    for (const [name, object] of listed) listing.set(name, this.#statusOf(object));
    return listing;
  }

  async withFile<T>(name: string, use: (file: OpenFile) => Promise<T>): Promise<T> {
    if (!this.#listed) await this.list();
    const object = this.#listed!.get(name);
    if (!object) throw new Vanished();
    const store = await this.#store!;
    const read = async (from: number, until: number): Promise<Buffer> => {
      if (from >= until) return Buffer.alloc(0);
      const bytes = await store.getRange(object, from, until).catch((error) => Promise.reject(new Unreadable(error)));
      if (!bytes) throw new Vanished();
      return asBuffer(bytes);
    };
    return use({ status: this.#statusOf(object), ...clipped({ read }, object.size) });
  }

  close(): void {
    this.#store?.then((store) => store.close()).catch(() => {});
  }

  #statusOf({ name, size, tag, modifiedMs = 0, isOpen }: Listed): FileStatus {
    // An object cannot be renamed, so one under another name is another file.
    const identity = this.isImmutable ? `${name} ${size} ${tag} ${modifiedMs}` : (tag ?? name);
    return { size, modifiedMs, changedMs: modifiedMs, identity, isOpen };
  }
}
