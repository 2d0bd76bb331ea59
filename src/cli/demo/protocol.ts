import type { RecoveryInfo } from '../../engine/events.js';

export const BATCH_MS = 500;
export const TIMEOUT_MS = 2500;
/** The state that holds the totals. */
export const COUNTS = 'counts';

export type ToJob = { readonly type: 'lines'; readonly lines: string[] } | { readonly type: 'stop' };

export type FromJob =
  | { readonly type: 'recovered'; readonly info: RecoveryInfo }
  | { readonly type: 'serving'; readonly url: string }
  | { readonly type: 'ready' }
  /** The lines sent last are in the write-ahead log. */
  | { readonly type: 'logged' }
  /** An output has a batch that is planned and not yet committed. */
  | { readonly type: 'delivering' }
  | { readonly type: 'timedOut'; readonly word: string }
  | { readonly type: 'failed'; readonly code: string; readonly message: string };
