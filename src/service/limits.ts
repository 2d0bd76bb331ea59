import { MIB } from '../base/limits.js';

// docs/service.md states these.
/** Of one body, before and after unzipping. */
export const BODY_BYTES_MAX = 32 * MIB;
/** Of all the bodies that are in memory at once. */
export const HELD_BYTES_MAX = 256 * MIB;
/** For a body to arrive, and for a client to take more of a long reply. */
export const CLIENT_MS_MAX = 30_000;
/** For a request's headers to arrive. */
export const HEADERS_MS_MAX = 10_000;
/** Room for the longest key in a path or a cursor. */
export const HEADER_BYTES_MAX = 1 * MIB;
/** Open at once on the command's own server. */
export const CONNECTIONS_MAX = 4096;
/** In characters. */
export const IDEMPOTENCY_KEY_LENGTH_MAX = 255;
/** A page's `limit` by default. */
export const PAGE_ENTRIES = 100;
/** The largest `limit`. */
export const PAGE_ENTRIES_MAX = 1000;
/** A page ends early once it holds this much. */
export const PAGE_BYTES = 4 * MIB;
/** Readers of the change feed, at once. */
export const FEEDS_MAX = 64;
/** Requests that read the checkpoint itself, at once. */
export const REPORTS_MAX = 4;
/** A page of a cluster's state ends early once it has asked this many tasks. */
export const PAGE_TASKS_MAX = 32;
/** For another member to answer, after which its task's checkpoint is read. */
export const PEER_MS_MAX = 1000;
/** The first page of a large state waits for its keys to be put in order. */
export const PEER_PAGE_MS_MAX = 10_000;
/** Of one key of a step of `keyBy`. It is read at one go, and the job waits meanwhile. */
export const KEY_ROWS_SHOWN = 10_000;
