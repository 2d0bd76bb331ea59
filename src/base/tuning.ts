import { KIB, MIB } from './limits.js';
import { heapLimitBytes } from './memory.js';
import { unseededRandom } from './random.js';

/** What no user needs to set. The simulation seeds the randomness, and shrinks the sizes to reach rare paths often. */
export interface Tuning {
  readonly random: () => number;
  /** Nothing waits by the system's clock. */
  readonly isSimulated?: boolean;
  /** The least weight of log that brings a snapshot. */
  readonly snapshotBytes: number;
  /** What a log entry weighs beyond its bytes, since on some back ends it is a file or a request. */
  readonly entryBytes: number;
  /** A commit's rows beyond this go to objects of their own, so that it may hold any number of keys. */
  readonly inlineBytes: number;
  /** Drafts that hold more than this are moved into the tables before their commit. */
  readonly draftBytes: number;
  /** The size of an object of rows, in a snapshot or a savepoint. */
  readonly partBytes: number;
  /** The size of a piece of rows, in a commit or a scan. */
  readonly pieceBytes: number;
}

export function tuned(tuning: Partial<Tuning> = {}): Tuning {
  return {
    random: unseededRandom,
    snapshotBytes: 2 * MIB,
    entryBytes: 8 * KIB,
    inlineBytes: 16 * MIB,
    draftBytes: Math.min(96 * MIB, heapLimitBytes() / 4),
    partBytes: 4 * MIB,
    pieceBytes: 128 * KIB,
    ...tuning,
  };
}

/** 128 random bits as hex. It tells stores and writers apart, and is no secret. */
export function randomId(random: () => number): string {
  return Array.from({ length: 8 }, () =>
    Math.floor(random() * 0x10000)
      .toString(16)
      .padStart(4, '0'),
  ).join('');
}
