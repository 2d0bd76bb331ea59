import { hours } from '../../base/durations.js';
import { systemCode } from '../../errors.js';
import type { FileStatus, Folder, Listing } from './folder.js';
import { goneKey, matches, type Progress, type ProgressTable, readEdges } from './progress.js';

/** A file that comes back within these bounds, as from a volume that was unmounted, is not read again. */
const GONE_MS_MAX = hours(24);
const GONE_FILES_MAX = 10_000;
/** A file's dates are coarse: within this long of its last change, another may leave them as they are. */
const DATE_GRAIN_MS = 2000;

export interface Unread {
  readonly name: string;
  readonly status: FileStatus;
}

/** Works out which of a folder's files are the ones read before, under their old names or under new ones. */
export class Survey {
  readonly #folder: Folder;
  readonly #table: ProgressTable;
  readonly #onProblem: (name: string, error: unknown) => void;
  /** By name: how the file looked when its fingerprint last matched. While it looks so, it is not opened. */
  #verified = new Map<string, string>();

  constructor(folder: Folder, table: ProgressTable, onProblem: (name: string, error: unknown) => void) {
    this.#folder = folder;
    this.#table = table;
    this.#onProblem = onProblem;
  }

  /** Brings the table in line with `listing`, and returns the files with bytes to read, oldest first. */
  async run(listing: Listing, now: number): Promise<Unread[]> {
    const before = new Map(this.#table.all);
    const files = [...listing].flatMap(([name, status]) => (status instanceof Error ? [] : [{ name, status }]));
    const found = new Map<string, Progress>();
    const verified = new Map<string, string>();
    const unsure = new Set<string>();
    for (const [name, status] of listing) {
      if (!(status instanceof Error)) continue;
      this.#onProblem(name, status);
      unsure.add(name);
    }
    /** Takes `key`'s progress for the file if its content matches. What cannot be checked now is left as it is. */
    const claim = async ({ name, status }: Unread, key: string | undefined): Promise<void> => {
      const progress = key === undefined ? undefined : before.get(key);
      if (!progress || found.has(name) || unsure.has(name)) return;
      const look = `${status.identity} ${status.size} ${status.modifiedMs} ${status.changedMs}`;
      const isSame = (key === name && this.#verified.get(name) === look) || (await this.#holds(name, status, progress));
      if (isSame === undefined) unsure.add(name).add(key!);
      if (!isSame) return;
      before.delete(key!);
      found.set(name, progress);
      if (Date.now() - status.changedMs > DATE_GRAIN_MS) verified.set(name, look);
    };

    // Renames come first, since log rotation gives a name to a new file while its old one lives on under another.
    const lost = new Map<string, string>();
    for (const [key, { identity }] of before) {
      const status = listing.get(key);
      if (!(status instanceof Error) && status?.identity !== identity) lost.set(identity, key);
    }
    for (const file of files) {
      if (before.get(file.name)?.identity !== file.status.identity) await claim(file, lost.get(file.status.identity));
    }
    for (const file of files) if (!unsure.has(file.name)) await claim(file, file.name);

    this.#verified = verified;
    this.#record(listing, before, found, unsure, now);
    return files
      .filter(({ name, status }) => !unsure.has(name) && status.size > (found.get(name)?.offset ?? 0))
      .sort((a, b) => a.status.modifiedMs - b.status.modifiedMs || (a.name < b.name ? -1 : 1));
  }

  /** The file is not as it looked, so the next survey must open it. */
  doubt(name: string): void {
    this.#verified.delete(name);
  }

  /** `undefined` if it cannot be told now. */
  async #holds(name: string, listed: FileStatus, progress: Progress): Promise<boolean | undefined> {
    try {
      return await this.#folder.withFile(name, async (file) => {
        if (file.status.identity !== listed.identity) return undefined;
        return matches(progress, file, await readEdges(file, progress.offset));
      });
    } catch (error) {
      if (systemCode(error) !== 'ENOENT') this.#onProblem(name, error);
      return undefined;
    }
  }

  #record(
    listing: Listing,
    unclaimed: Map<string, Progress>,
    found: Map<string, Progress>,
    unsure: Set<string>,
    now: number,
  ): void {
    const wanted = new Map<string, Progress>();
    let hasNewGone = false;
    for (const [key, progress] of unclaimed) {
      const status = listing.get(key) as FileStatus | undefined;
      if (progress.goneAt !== undefined || (unsure.has(key) && !found.has(key))) wanted.set(key, progress);
      else if (status?.identity !== progress.identity) {
        wanted.set(goneKey(progress.identity), { ...progress, goneAt: now });
        hasNewGone = true;
      }
    }
    // Only along with another change, so that an idle job writes nothing.
    if (hasNewGone) forgetOldest(wanted, now);
    for (const [name, progress] of found) {
      const { identity } = listing.get(name) as FileStatus;
      const { goneAt, ...present } = progress;
      wanted.set(name, goneAt === undefined && identity === progress.identity ? progress : { ...present, identity });
    }
    for (const key of [...this.#table.all.keys()]) if (!wanted.has(key)) this.#table.set(key, undefined);
    for (const [key, progress] of wanted) if (this.#table.all.get(key) !== progress) this.#table.set(key, progress);
  }
}

/** Those that have just gone all stay, however many. */
function forgetOldest(table: Map<string, Progress>, now: number): void {
  const gone = [...table]
    .filter(([, { goneAt }]) => goneAt !== undefined)
    .sort(([, a], [, b]) => b.goneAt! - a.goneAt!);
  for (const [rank, [key, { goneAt }]] of gone.entries()) {
    if (now - goneAt! > GONE_MS_MAX || (rank >= GONE_FILES_MAX && goneAt !== now)) table.delete(key);
  }
}
