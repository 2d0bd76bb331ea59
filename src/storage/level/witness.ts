import { damaged } from '../../errors.js';
import { type OpenFile, writeFully } from '../disk/file-system.js';
import type { Folder } from '../disk/folder.js';
import { decodeCount, encodeNumber, unwrapReplaceable, wrap } from '../wrapping.js';

export const WITNESS_FILE = 'millpond-level.witness';
const TEMP_FILE = `${WITNESS_FILE}.tmp`;

/**
 * A file beside the database that tells how many writes it has had at least. Without it, a database that has lost its
 * newest writes would pass for a sound, older one.
 */
export class Witness {
  readonly #folder: Folder;
  readonly #file: OpenFile;

  private constructor(folder: Folder, file: OpenFile) {
    this.#folder = folder;
    this.#file = file;
  }

  static async read(folder: Folder): Promise<number | undefined> {
    const bytes = await folder.read(WITNESS_FILE);
    if (!bytes) return undefined;
    const writes = decodeCount(unwrapReplaceable(WITNESS_FILE, bytes, folder.pathOf(WITNESS_FILE)));
    if (writes === undefined) throw damaged(folder.pathOf(WITNESS_FILE), 'it holds no count');
    return writes;
  }

  static async create(folder: Folder, writes: number): Promise<Witness> {
    const witness = new Witness(folder, await folder.open(TEMP_FILE, 'w'));
    try {
      await witness.record(writes);
      // Guards against power loss leaving the final name on an empty file.
      await folder.syncFile(witness.#file);
      await folder.rename(TEMP_FILE, WITNESS_FILE);
      // Guards against power loss undoing the rename, and with it all that is recorded from now on.
      await folder.sync();
      return witness;
    } catch (error) {
      await witness.#file.close();
      throw error;
    }
  }

  /** Call it once that many writes are durable. */
  async record(writes: number): Promise<void> {
    // LevelDB does not sync the name of a new log file, so power loss could take the file with the writes in it.
    await this.#folder.sync();
    // Not synced: it lies within one sector, and the older count that power loss may leave is still true.
    await writeFully(this.#file, wrap(WITNESS_FILE, encodeNumber(writes)), 0);
  }

  async close(): Promise<void> {
    try {
      // After a clean close, the count is exact even if power is lost.
      await this.#folder.syncFile(this.#file);
    } finally {
      await this.#file.close();
    }
  }
}
