import type { Change, LocalCopy } from './local-copy.js';

/** What a table needs of its back end, which owns the order of writes and the cache's budget. */
export interface TableHost {
  readonly copy: LocalCopy;
  readonly cacheBytes: number;
  /** Resolves once every row applied so far is on disk. */
  flush(): Promise<void>;
  /** Runs `task` after a flush, with no other write before it ends. */
  afterFlush(task: (write: (changes: Change[]) => Promise<void>) => Promise<void>): Promise<void>;
  /** Evicts rows if the cache is over its budget. */
  trim(slotsMax: number): void;
  /** Gives up a space of keys, and returns the id of a new, empty one. */
  replaceSpace(old: number): number;
}
