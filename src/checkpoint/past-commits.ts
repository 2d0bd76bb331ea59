import { MillpondError } from '../errors.js';
import { nowhere } from '../storage/nowhere.js';
import type { Archive } from './archive.js';
import { isTrimmed, keptManifests } from './history.js';
import type { Catalog, Commit } from './records.js';
import type { Piece } from './rows.js';

/** A durable commit. Its rows are those of its objects, and then `pieces`. */
export interface LoggedCommit {
  readonly commit: Commit;
  readonly pieces: readonly Piece[];
}

/** The log entry from which every commit after version `since` can be read. Rejects if clean-up has taken some. */
export async function entryBefore(archive: Archive, catalog: Catalog, since: number): Promise<number> {
  const manifests = await keptManifests(archive);
  // A copy's first commit stands for all that came before it.
  const first = catalog.firstVersion > 1 ? catalog.firstVersion : 0;
  const kept = (await isTrimmed(archive, manifests)) ? manifests[0]!.catalog.version : first;
  const oldest = archive.location === nowhere.location ? catalog.version : kept;
  if (since >= oldest) return manifests.findLast((each) => each.catalog.version <= since)?.logIndex ?? 1;
  throw new MillpondError(
    'VERSION_GONE',
    `The changes after version ${since} are no longer kept; those after ${oldest} are. Read the states afresh, and follow on from the version read.`,
  );
}

/** The commits after `since`, up to the catalog's version as it is now, without a gap. It holds no clean-up back. */
export async function* commitsAfter(archive: Archive, catalog: Catalog, since: number): AsyncGenerator<LoggedCommit> {
  const until = catalog.version;
  const log = await archive.commitLog();
  let version = since;
  for await (const { index, records } of log.read(await entryBefore(archive, catalog, since))) {
    for (const { header, pieces } of records) {
      if (header.type !== 'commit' || header.version <= since) continue;
      if (header.version !== ++version) throw log.missing(index);
      yield { commit: header, pieces };
      if (version === until) return;
    }
  }
  throw log.missing(log.next);
}
