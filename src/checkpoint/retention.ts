import type { Archive } from './archive.js';
import { names, namesOfType, parseName } from './names.js';
import type { Manifest } from './records.js';

/** What a writer knows when it cleans up. No snapshot or savepoint of its own is being written. */
export interface Horizon {
  readonly writer: number;
  /** The version that this writer recovered. */
  readonly recoveredVersion: number;
  /** Its last durable record. Anything later belongs to a writer that has taken over, and is left alone. */
  readonly sequence: number;
  /** The objects of the savepoints that the durable log names. */
  readonly savepoints: readonly string[];
  /** The two snapshots to keep, once this writer has made the newer one. */
  readonly kept?: { readonly newest: Manifest; readonly previous: Manifest | undefined };
}

/** Removes what no recovery can need. It may stop at any point, and the next call carries on. */
export async function cleanUp(archive: Archive, horizon: Horizon): Promise<void> {
  const listing = await archive.list();
  const { newest, previous } = horizon.kept ?? {};

  const retired = listing.filter((name) => {
    const parsed = parseName(name);
    if (parsed.type !== 'snapshot' || !newest) return false;
    return parsed.sequence < newest.catalog.sequence && parsed.sequence !== previous?.catalog.sequence;
  });
  // Manifests go first: a crash must not leave one whose parts or log are gone.
  await archive.delete(retired);

  // Likewise a savepoint's, which `repair` would otherwise find without its rows.
  const isUnnamed = (name: string): boolean => {
    const parsed = parseName(name);
    return 'savepoint' in parsed && parsed.writer <= horizon.writer && !horizon.savepoints.includes(parsed.savepoint);
  };
  await archive.delete(namesOfType(listing, 'savepoint').filter(isUnnamed));

  const remaining = new Set(listing.filter((name) => !retired.includes(name)));
  const unused = listing.filter((name) => {
    const parsed = parseName(name);
    if (parsed.type === 'mark') return parsed.writer < horizon.writer;
    if (parsed.type === 'saved') return isUnnamed(name);
    if (parsed.type === 'part') {
      return parsed.sequence <= horizon.sequence && !remaining.has(names.snapshot(parsed.sequence));
    }
    if (parsed.type !== 'changes') return false;
    const neverCommitted = parsed.writer < horizon.writer && parsed.version > horizon.recoveredVersion;
    return neverCommitted || parsed.version <= (previous?.catalog.version ?? 0);
  });
  await archive.delete(unused);

  // The log stays from the older snapshot on, so that damage to the newer one costs nothing.
  if (previous) await (await archive.commitLog()).trim(previous.logIndex);
}
