/**
 * Where a store's bytes live: immutable objects and ordered logs. A back end moves bytes; checksums, formats and
 * recovery are above it. Implement this to use your own database as a location, and check it with
 * `storageConformance` from `millpond/testing`.
 *
 * Names of objects and logs are made of `a-z`, `0-9` and `-`. The caller never changes bytes that it has passed in
 * or got back. A failure should be a `MillpondError`; any other error is reported as `STORAGE_FAILED`.
 */
export interface Storage {
  /** Names the place in messages, so it holds no secret. Two objects for the same place give the same text. */
  readonly location: string;
  /** True if a new writer takes over instead of being refused. Commands then take care not to stop a live job. */
  readonly takesOver?: boolean;
  /**
   * Another place, in the folder `path` within this one, with a writer of its own. A cluster keeps its tasks there.
   * `path` has letters, digits and `._-/` only. It touches nothing.
   */
  within?(path: string): Storage;
  /**
   * To write: creates the place if need be, and becomes its one writer. Either it rejects with `LOCKED` while another
   * writer is open, or it takes over, and no later write of the other resolves (they reject with `FENCED`).
   * A place that holds something other than a store is refused with `FOREIGN_LOCATION`.
   *
   * To read: creates, changes and fences nothing. A place that does not exist is empty, or rejects with `NOT_FOUND`.
   */
  open(options: { readonly readOnly: boolean }): Promise<OpenStorage>;
}

/** What `Storage.open` gives: a place's objects and logs, until it is closed. */
export interface OpenStorage {
  /**
   * Stores a new object, whole or not at all, and durably once this resolves. Rejects with `ALREADY_EXISTS` if the
   * name is taken. After any other rejection the object may exist, now or later.
   */
  put(name: string, bytes: Uint8Array): Promise<void>;
  /** The object's bytes. `undefined` means that it does not exist, never that it could not be read. */
  get(name: string): Promise<Uint8Array | undefined>;
  /** The names of all objects that start with `prefix`, sorted. It reflects every put and delete that has resolved. */
  list(prefix: string): Promise<string[]>;
  /** Removes the objects that exist. A crash or a rejection may leave any of them in place. */
  delete(names: readonly string[]): Promise<void>;
  /** Opens a log, which is empty if it is new. A writer opens each log once. What a writer then reads is durable. */
  openLog(name: string): Promise<StorageLog>;
  /** For `repair`, where one damaged entry keeps `read` from others: every entry that is still whole, in order. */
  salvageLog?(name: string): AsyncIterable<LogEntry>;
  /** Where a user would look for this object, such as its path. */
  describe(name: string): string;
  /** For back ends where a new writer takes over: rejects with `FENCED` once one has. It writes nothing. */
  checkWriter?(): Promise<void>;
  /** For the same back ends: from now on no earlier writer's put, however late it lands, replaces this object. */
  pin?(name: string): Promise<void>;
  /** The store cannot be read without this object. A back end that can see it deleted rejects appends from then on. */
  depend?(name: string): void;
  /** The writer is closing. A back end that tries deletes and trims again should give them up within seconds. */
  hurry?(): void;
  /** Gives up the place. No call is in flight, and none follows. */
  close(): Promise<void>;
}

/** Entries numbered from 1 without gaps. */
export interface StorageLog {
  /** The index that the next entry gets. Trimming never lowers it. For a reader it is fixed when the log opens. */
  readonly next: number;
  /**
   * Adds the entry `next`, whole or not at all, and durably once this resolves. One append is in flight at a time.
   * After a rejection the entry may exist, and nothing more is appended until the storage is opened again.
   */
  append(bytes: Uint8Array): Promise<void>;
  /** Every entry that exists from index `from` up to `next`, in order. The caller looks for gaps. */
  read(from: number): AsyncIterable<LogEntry>;
  /** Allows the entries below index `before` to be removed. Some may stay. It may overlap an append. */
  trim(before: number): Promise<void>;
  /** Where a user would look for this entry. */
  describe(index: number): string;
}

/** One entry of a `StorageLog`. */
export interface LogEntry {
  readonly index: number;
  /** `undefined` for a filler: an index that the back end used up by itself, to fence an earlier writer. */
  readonly bytes: Uint8Array | undefined;
}
