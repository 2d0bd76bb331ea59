import { freemem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { MIB } from './limits.js';

/** V8 counts its young generation in the limit, though nothing stays there. */
const YOUNG_BYTES = 48 * MIB;

let heapLimit: number | undefined;

/** What `--max-old-space-size` sets. */
export function heapLimitBytes(): number {
  heapLimit ??= Math.max(16 * MIB, getHeapStatistics().heap_size_limit - YOUNG_BYTES);
  return heapLimit;
}

/** What the machine, or the container that the process is in, has left. */
export function availableBytes(): number {
  const limit = process.constrainedMemory() || Number.POSITIVE_INFINITY;
  // macOS counts the file cache as used.
  const free = process.platform === 'darwin' ? Number.POSITIVE_INFINITY : freemem();
  return Math.min(free, limit - process.memoryUsage.rss());
}
