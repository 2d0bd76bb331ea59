import { hasCode, MillpondError } from '../../../errors.js';
import { type Folder, filesOf, type Listing, type OpenFile, Unreadable, Vanished } from './folder.js';

/** A remote URL, which may name a folder or one file. It is whichever is first seen to hold something. */
export class FolderOrFile implements Folder {
  readonly pieceBytes: number;
  readonly isImmutable: boolean;
  readonly #folder: Folder;
  readonly #file: Folder;
  readonly #mayBeFile: boolean;
  #chosen: Folder | undefined;

  /** `file` is the parent folder, with just that file selected. Unless it `mayBeFile`, that only explains an empty folder. */
  constructor(folder: Folder, file: Folder, mayBeFile: boolean) {
    this.#mayBeFile = mayBeFile;
    this.pieceBytes = folder.pieceBytes;
    this.isImmutable = folder.isImmutable;
    this.#folder = folder;
    this.#file = file;
  }

  describe(name: string): string {
    return (this.#chosen ?? this.#folder).describe(name);
  }

  async list(): Promise<Listing> {
    if (this.#chosen) return this.#chosen.list();
    const inside = await this.#folder.list().catch((error: Error) => {
      // HDFS refuses to list a file as a folder.
      if (error instanceof Vanished || hasCode(error.cause, 'FOREIGN_LOCATION')) return error;
      throw error;
    });
    if (inside instanceof Map && inside.size > 0) return this.#choose(this.#folder, inside);
    const itself = await this.#file.list().catch((error: Error) => {
      // A job that may list its folder need not be allowed to list the parent.
      if (!(error instanceof Vanished || hasCode(error.cause, 'ACCESS_DENIED'))) throw error;
    });
    if (itself?.size && this.#mayBeFile) return this.#choose(this.#file, itself);
    if (itself && filesOf(itself).some(({ status }) => status.size > 0)) {
      const problem = 'it holds nothing, but there is an object of that name. To read that, leave out the last slash';
      throw new Unreadable(new MillpondError('INVALID_ARGUMENT', problem));
    }
    if (inside instanceof Error) throw inside;
    return this.#mayBeFile ? inside : this.#choose(this.#folder, inside);
  }

  async withFile<T>(name: string, use: (file: OpenFile) => Promise<T>): Promise<T> {
    if (!this.#chosen) await this.list();
    return (this.#chosen ?? this.#folder).withFile(name, use);
  }

  close(): void {
    this.#folder.close?.();
    this.#file.close?.();
  }

  #choose(chosen: Folder, listing: Listing): Listing {
    this.#chosen = chosen;
    return listing;
  }
}
