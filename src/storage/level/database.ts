import { basename, join } from 'node:path';
import { damaged, MillpondError, messageOf, systemCode } from '../../errors.js';
import { lockedError } from '../errors.js';

export type Change = { type: 'put'; key: string; value: Uint8Array } | { type: 'del'; key: string };

/** The part of `level` that we use. Its own type leaves out what only LevelDB has. */
interface LevelDb {
  open(): Promise<void>;
  get(key: string, options: { fillCache: false }): Promise<Uint8Array | undefined>;
  keys(): { all(): Promise<string[]> };
  batch(changes: Change[], options: { sync: true }): Promise<void>;
  approximateSize(start: string, end: string): Promise<number>;
  compactRange(start: string, end: string): Promise<void>;
  close(): Promise<void>;
}

/** LevelDB gives the text of a system error, not its code. */
const SYSTEM_CODES: [RegExp, string][] = [
  [/No space left|quota exceeded|File too large/i, 'ENOSPC'],
  [/Permission denied|Read-only file system|Operation not permitted/i, 'EACCES'],
];
const ALL_KEYS = ['\x00', '\x7f'] as const;

/** An open LevelDB, with its failures in our terms. */
export class Database {
  /** The store's folder, which errors name even when a copy is what is open. */
  readonly home: string;
  readonly #path: string;
  readonly #level: LevelDb;

  private constructor(level: LevelDb, path: string, home: string) {
    this.#level = level;
    this.#path = path;
    this.home = home;
  }

  static async open(path: string, home: string, createIfMissing = false): Promise<Database> {
    const { Level } = await import('level');
    const level = new Level(path, {
      createIfMissing,
      valueEncoding: 'view',
      // Keys are then listed without reading their values, and a flipped bit in a value harms no other.
      compression: false,
      // The least allowed. Open tables are mapped into memory, and each is read about once.
      maxOpenFiles: 74,
    }) as unknown as LevelDb;
    const database = new Database(level, path, home);
    await database.#translated(level.open());
    return database;
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.#translated(this.#level.get(key, { fillCache: false }));
  }

  keys(): Promise<string[]> {
    return this.#translated(this.#level.keys().all());
  }

  /** Applies all of the changes or none. */
  write(changes: Change[]): Promise<void> {
    // Without `sync`, power loss takes what the caller has acknowledged.
    return this.#translated(this.#level.batch(changes, { sync: true }));
  }

  /** The size of the tables, with what was deleted but not yet compacted away. */
  tableBytes(): Promise<number> {
    return this.#translated(this.#level.approximateSize(...ALL_KEYS));
  }

  compact(): Promise<void> {
    return this.#translated(this.#level.compactRange(...ALL_KEYS));
  }

  /** Waits for a compaction that is under way. */
  close(): Promise<void> {
    return this.#translated(this.#level.close());
  }

  describe(key: string): string {
    return `${this.home} (key ${key})`;
  }

  async #translated<T>(call: Promise<T>): Promise<T> {
    try {
      return await call;
    } catch (error) {
      throw this.#translate((error as Error).cause ?? error);
    }
  }

  #translate(error: unknown): unknown {
    if (error instanceof MillpondError) return error;
    if (systemCode(error) === 'LEVEL_LOCKED') return lockedError(this.home);
    const text = messageOf(error).replaceAll(this.#path, this.home);
    const code = SYSTEM_CODES.find(([pattern]) => pattern.test(text))?.[1];
    if (code) return Object.assign(new Error(text, { cause: error }), { code });
    // A file that is missing, or shorter than LevelDB recorded, comes as an I/O error.
    if (!/^Corruption|Invalid argument|No such file|Is a directory/.test(text)) return error;
    const file = /[/\\](\d+\.(?:ldb|sst|log)|MANIFEST-\d+)\b/.exec(text)?.[1] ?? /\bCURRENT\b/.exec(text)?.[0];
    return damaged(file ? join(this.home, basename(file)) : this.home, `LevelDB reports "${text}"`, error);
  }
}
