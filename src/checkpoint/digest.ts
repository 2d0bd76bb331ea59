/** A state's digest is the sum of its rows' digests, so a commit keeps it up at the cost of the rows that it changes. */
import { counted, preview } from '../base/text.js';
import { hashBytes, mix } from '../codec/hash.js';
import type { StateInfo } from './records.js';
import { RowReader } from './rows.js';

const KEY_SEED = 1;
const float = new Float64Array(1);
const floatWords = new Int32Array(float.buffer);

/** The first stage of a row's digest. `hashBytes` goes on from it with the value, and `withTimes` ends it. */
export function keyDigest(bytes: Uint8Array, start: number, length: number): number {
  return hashBytes(KEY_SEED, bytes, start, length);
}

export function withTimes(content: number, time: number, timeout: number): number {
  const timed = Number.isNaN(time) ? content : mixFloat(content, time);
  return Number.isNaN(timeout) ? timed : mixFloat(~timed, timeout);
}

function mixFloat(hash: number, value: number): number {
  float[0] = value;
  return mix(mix(hash, floatWords[0]!), floatWords[1]!);
}

/** The digest of a put's key and value. */
export function contentDigest(row: RowReader): number {
  return hashBytes(keyDigest(row.buffer, row.keyStart, row.keyLength), row.buffer, row.valueStart, row.valueLength);
}

/** How many rows there are, and the sum of their digests as a signed 32-bit number. */
export class Tally {
  keys = 0;
  sum = 0;

  /** As it is stored. */
  get digest(): number {
    return this.sum >>> 0;
  }

  add(digest: number, keys = 1): void {
    this.keys += keys;
    this.sum = (this.sum + digest) | 0;
  }

  remove(digest: number, keys = 1): void {
    this.add(-digest, -keys);
  }

  addPuts(rows: Buffer): void {
    for (const row = new RowReader(rows); row.next(); ) this.add(withTimes(contentDigest(row), row.time, row.timeout));
  }

  copy(): Tally {
    return Object.assign(new Tally(), this);
  }
}

/** How the rows that were found differ from those that were committed, if they do. Older stores have no digest. */
export function discrepancy(
  name: string,
  found: Tally,
  committed: Pick<StateInfo, 'keys' | 'digest'>,
): string | undefined {
  if (found.keys !== committed.keys) {
    return `the state ${preview(name)} has ${counted(found.keys, 'key')} where ${counted(committed.keys, 'was', 'were')} committed`;
  }
  if (found.digest === (committed.digest ?? found.digest)) return undefined;
  return `the rows of the state ${preview(name)} are not those that were committed`;
}
