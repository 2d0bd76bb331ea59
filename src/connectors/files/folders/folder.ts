/** What the file source needs of a file system or an object store. */
import { messageOf } from '../../../errors.js';
import type { Content } from '../content.js';

export interface FileStatus {
  readonly size: number;
  readonly modifiedMs: number;
  readonly changedMs: number;
  /** Which file this is to the file system, under any name. */
  readonly identity: string;
  /** 0 or absent if it is not known. */
  readonly bornMs?: number;
  /** True if a writer is known to be at work on it, however old its date. */
  readonly isOpen?: boolean;
}

export interface ListedFile {
  /** The path within the folder, with `/` between its parts. */
  readonly name: string;
  readonly status: FileStatus;
}

/** By name. An error stands for what is there but could not be looked at: a file or a sub-folder. */
export type Listing = Map<string, FileStatus | Error>;

export interface OpenFile extends Content {
  readonly status: FileStatus;
}

/** The chosen files under one folder. A failure to get at them is an `Unreadable`. */
export interface Folder {
  /** The most that is read at once. */
  readonly pieceBytes: number;
  /** Whether files appear whole, and get a new identity with any change, as objects on S3 do. */
  readonly isImmutable: boolean;
  /** A file's path or URL, or the folder's for `''`. It holds no secret. */
  describe(name: string): string;
  list(): Promise<Listing>;
  /** Calls `use` with the open file, so that all its reads see one file whatever happens to the name. */
  withFile<T>(name: string, use: (file: OpenFile) => Promise<T>): Promise<T>;
  /** The rotations that lie beside a chosen file, or beside the target of a link, under names that `withFile` takes. */
  rotationsOf?(name: string): Promise<{ readonly files: ListedFile[]; readonly isLink: boolean }>;
  close?(): void;
}

/** A failure that is a reason to try again later. */
export class Unreadable extends Error {
  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
  }
}

/** The file or folder is gone, or is not the one that was listed. */
export class Vanished extends Unreadable {
  constructor(cause: unknown = 'it has changed or gone') {
    super(cause);
  }
}

/** Whether nothing that the file system shows has changed. */
export function looksSame(a: FileStatus | undefined, b: FileStatus): boolean {
  return (
    a?.identity === b.identity && a.size === b.size && a.modifiedMs === b.modifiedMs && a.changedMs === b.changedMs
  );
}

/** Those that could be looked at. */
export function filesOf(listing: Listing): ListedFile[] {
  const files: ListedFile[] = [];
  for (const [name, status] of listing) if (!(status instanceof Error)) files.push({ name, status });
  return files;
}
