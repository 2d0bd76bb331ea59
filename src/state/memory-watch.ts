import { MIB } from '../base/limits.js';
import type { Logger } from '../base/logger.js';
import { availableBytes, heapLimitBytes } from '../base/memory.js';
import { formatBytes } from '../base/text.js';

/** Smaller state is never what fills memory. */
const FIRST_LOOK_BYTES = 16 * MIB;
const HEAP_SHARE_MAX = 0.75;

/** Warns once, while there is still room to act, that state in memory is growing too large. */
export class MemoryWatch {
  readonly #logger: Logger;
  #nextLookBytes = FIRST_LOOK_BYTES;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  see(stateBytes: number): void {
    if (stateBytes < this.#nextLookBytes) return;
    this.#nextLookBytes = stateBytes * 1.05;
    const [heapBytes, leftBytes] = [heapLimitBytes(), availableBytes()];
    // State lies outside the heap, but the heap's limit says how much memory the process is meant to have.
    const isNearHeapLimit = stateBytes > heapBytes * HEAP_SHARE_MAX;
    // A table that grows needs its old and its new arrays at once.
    if (!isNearHeapLimit && leftBytes > stateBytes) return;
    this.#nextLookBytes = Number.POSITIVE_INFINITY;
    const bound = isNearHeapLimit
      ? `Node's heap limit is ${formatBytes(heapBytes)}`
      : `only ${formatBytes(Math.max(0, leftBytes))} are left`;
    this.#logger.warn(
      { stateBytes },
      `The state takes ${formatBytes(stateBytes)} of memory, and ${bound}. If it grows on, the process may run out. Set stateBackend: 'leveldb' and restart, which keeps the state and moves it to local disk.`,
    );
  }
}
