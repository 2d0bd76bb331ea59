import { asBuffer } from '../../codec/bytes.js';
import type { FileStore, Listed } from '../../storage/object-store/object-store.js';
import type { RetryingStore } from '../../storage/object-store/retrying-store.js';
import { clipped } from './content.js';
import { type FileStatus, type Folder, type Listing, type OpenFile, Unreadable, Vanished } from './folder.js';
import type { Selection } from './selection.js';

/** A prefix in an object store. A file is read in the version that was last listed, or not at all. */
export class ObjectFolder implements Folder {
  /** A request costs more than its bytes. */
  readonly pieceBytes = Number.POSITIVE_INFINITY;
  readonly isImmutable = true;
  readonly #url: string;
  readonly #connect: () => Promise<RetryingStore<FileStore>>;
  readonly #selection: Selection;
  #store: Promise<RetryingStore<FileStore>> | undefined;
  #listed: Map<string, Listed> | undefined;

  /** `url` ends in `/`. */
  constructor(url: string, connect: () => Promise<RetryingStore<FileStore>>, selection: Selection) {
    this.#url = url;
    this.#connect = connect;
    this.#selection = selection;
  }

  describe(name: string): string {
    return this.#url + name;
  }

  async list(): Promise<Listing> {
    const { isDeep, wants, enters } = this.#selection;
    this.#store ??= this.#connect();
    const store = await this.#store;
    const listed = new Map<string, Listed>();
    const prefixes = new Set(['']);
    try {
      for (const prefix of prefixes) {
        for await (const object of isDeep ? store.listDeep(prefix) : store.list(prefix)) {
          const { name } = object;
          // Consoles leave an empty object under a folder's name.
          if (name !== '' && !name.endsWith('/') && wants(name)) listed.set(name, object);
          else if (!isDeep && name.endsWith('/') && enters(name.slice(0, -1))) prefixes.add(name);
        }
      }
    } catch (error) {
      throw new Unreadable(error);
    }
    this.#listed = listed;
    return new Map([...listed].map(([name, object]) => [name, statusOf(object)]));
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
    return use({ status: statusOf(object), ...clipped({ read }, object.size) });
  }

  close(): void {
    this.#store?.then((store) => store.close()).catch(() => {});
  }
}

/** An object cannot be renamed, so one under another name is another file. */
function statusOf({ name, size, tag, modifiedMs = 0 }: Listed): FileStatus {
  return { size, modifiedMs, changedMs: modifiedMs, identity: `${name} ${size} ${tag} ${modifiedMs}` };
}
