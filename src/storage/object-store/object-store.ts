import { MillpondError } from '../../errors.js';

/**
 * One folder of a remote store, such as an S3 prefix. Each call is a single attempt: `RetryingStore` adds the timeouts
 * and retries. Reads and lists must reflect every write that resolved before they began. A write that was aborted or
 * that rejected may still take effect, at any later time.
 *
 * A failure is a `TransientError` if another attempt may succeed, and any other `MillpondError` if not.
 */
export interface ObjectStore {
  /** Stores the object, whole or not at all. Resolves to false, with nothing changed, if the name is taken. */
  create(name: string, bytes: Uint8Array, attempt: Attempt): Promise<boolean>;
  /** `undefined` means that the store itself said that there is no such object. */
  get(name: string, attempt: Attempt): Promise<Uint8Array | undefined>;
  /** One page of what starts with `prefix`, in order of name. It may be short, or empty, and still not the last. */
  list(prefix: string, cursor: string | undefined, attempt: Attempt): Promise<Page>;
  /** Removes those that exist, of up to `DELETE_NAMES_MAX` objects. */
  delete(names: readonly string[], attempt: Attempt): Promise<void>;
  /** The object's URL. It holds no secret. */
  describe(name: string): string;
  close(): void;
}

/** A store whose objects can be read as input files. */
export interface FileStore extends ObjectStore {
  /** As `list`, with what the sub-folders hold in place of their names. Without it they are listed one by one. */
  listDeep?(prefix: string, cursor: string | undefined, attempt: Attempt): Promise<Page>;
  /** Exactly these bytes, which lie within the object. `undefined` if it is gone, or is not the one that was listed. */
  getRange(object: Listed, from: number, until: number, attempt: Attempt): Promise<Uint8Array | undefined>;
}

export const DELETE_NAMES_MAX = 1000;

export interface Attempt {
  /** Aborts when nobody waits for the attempt any more. */
  readonly signal: AbortSignal;
  /** Tells that bytes have moved, which restarts the timeout. An upload passes how many it has sent in all. */
  progress(sentBytes?: number): void;
}

export interface Page {
  readonly objects: readonly Listed[];
  /** Where the next page starts, unless this is the last. */
  readonly cursor?: string;
}

export interface Listed {
  /** A sub-folder's name ends in `/`, and what it holds is not listed. */
  readonly name: string;
  readonly size: number;
  /** Differs between objects with different contents that had this name, as an ETag does. */
  readonly tag?: string;
  /** When it was written, in epoch milliseconds. */
  readonly modifiedMs?: number;
  /** True if a writer still has it open, so that `size` may fall anywhere in what it has written. */
  readonly isOpen?: boolean;
}

/** A failure that may pass. Its code and message reach the user if it does not. */
export class TransientError extends MillpondError {
  /** False if nothing came back from the store, so that its address may be wrong. */
  readonly answered: boolean;

  constructor({ code, message, cause }: MillpondError, answered: boolean) {
    super(code, message, cause === undefined ? {} : { cause });
    this.answered = answered;
  }
}
