import { readAhead } from '../../../base/async.js';
import { hours } from '../../../base/durations.js';
import {
  type FileStatus,
  type Folder,
  filesOf,
  type ListedFile,
  type Listing,
  looksSame,
  Unreadable,
  Vanished,
} from '../folders/folder.js';
import { goneKey, hasUnread, matches, type Progress, type ProgressTable, readEdges } from './progress.js';
import { Rotation } from './rotation.js';

/** A file that comes back within these bounds, as from a volume that was unmounted, is not read again. */
const GONE_MS_MAX = hours(24);
const GONE_FILES_MAX = 10_000;
/** A file's dates are coarse: within this long of its last change, another may leave them as they are. */
const DATE_GRAIN_MS = 2000;
/** On a file system whose dates have fractions of a millisecond, the grain is the kernel's tick. */
const FINE_GRAIN_MS = 20;
const CHECKS_IN_FLIGHT = 16;

/** Works out which of a folder's files are the ones read before, under their old names or under new ones. */
export class Survey {
  readonly #folder: Folder;
  readonly #table: ProgressTable;
  readonly #rotation: Rotation;
  readonly #onProblem: (name: string, error: unknown) => void;
  /** By name: how the file looked when its fingerprint last matched. While it looks so, it is not opened. */
  #verified = new Map<string, FileStatus>();

  constructor(
    folder: Folder,
    table: ProgressTable,
    onProblem: (name: string, error: unknown) => void,
    warn: (message: string) => void,
  ) {
    this.#rotation = new Rotation(folder, warn);
    this.#folder = folder;
    this.#table = table;
    this.#onProblem = onProblem;
  }

  /** Brings the table in line with `listing`, and returns the files with bytes to read, oldest first. */
  async run(listing: Listing, now: number): Promise<ListedFile[]> {
    await this.#rotation.addFollowed(listing, this.#table.rows);
    const before = new Map(this.#table.rows);
    const files = filesOf(listing);
    const found = new Map<string, Progress>();
    const verified = new Map<string, FileStatus>();
    const unsure = this.#unsureOf(listing);
    const take = (name: string, key: string): void => {
      found.set(name, before.get(key)!);
      before.delete(key);
    };
    /** Takes `key`'s progress for the file if its content matches. What cannot be checked now is left as it is. */
    const claim = async ({ name, status }: ListedFile, key: string): Promise<void> => {
      const progress = before.get(key);
      if (!progress || found.has(name) || unsure.has(name)) return;
      // Before the check, since a change may come while it runs.
      const isAtRest =
        Date.now() - status.changedMs > (Number.isInteger(status.changedMs) ? DATE_GRAIN_MS : FINE_GRAIN_MS);
      const isSame = await this.#holds(name, status, progress);
      if (isSame === undefined) unsure.add(name).add(key);
      if (!isSame) return;
      take(name, key);
      if (isAtRest) verified.set(name, status);
    };

    // Most files are as they were, and cost no more than this.
    const changed: ListedFile[] = [];
    for (const file of files) {
      const { name, status } = file;
      const isKnown = before.get(name)?.identity === status.identity;
      if (isKnown && (this.#folder.isImmutable || looksSame(this.#verified.get(name), status))) {
        take(name, name);
        verified.set(name, status);
      } else changed.push(file);
    }
    // Renames come first, since log rotation gives a name to a new file while its old one lives on under another.
    const lost = new Map<string, string>();
    for (const [key, { identity }] of before) {
      const status = listing.get(key);
      if (!(status instanceof Error) && status?.identity !== identity) lost.set(identity, key);
    }
    for (const file of changed) {
      const key = lost.get(file.status.identity);
      if (key !== undefined && before.get(file.name)?.identity !== file.status.identity) await claim(file, key);
    }
    for await (const _done of readAhead(changed, CHECKS_IN_FLIGHT, (file) => claim(file, file.name)));

    const undecided = new Set(unsure);
    await this.#rotation.place(changed, { listing, found, unclaimed: before, unsure, now });

    this.#verified = verified;
    this.#record(listing, before, found, undecided, now);
    return filesOf(listing)
      .filter(({ name, status }) => !unsure.has(name) && hasUnread(found.get(name), status.size))
      .sort((a, b) => a.status.modifiedMs - b.status.modifiedMs || (a.name < b.name ? -1 : 1));
  }

  /** The file is not as it looked, so the next survey must open it. */
  doubt(name: string): void {
    this.#verified.delete(name);
  }

  /** The names that could not be looked at, and the known files under any of those that is a folder. */
  #unsureOf(listing: Listing): Set<string> {
    const unsure = new Set<string>();
    for (const [name, status] of listing) {
      if (!(status instanceof Error)) continue;
      this.#onProblem(name, status);
      unsure.add(name);
    }
    for (const key of unsure.size > 0 ? this.#table.rows.keys() : []) {
      for (let end = key.indexOf('/'); end > 0; end = key.indexOf('/', end + 1)) {
        if (unsure.has(key.slice(0, end))) unsure.add(key);
      }
    }
    return unsure;
  }

  /** `undefined` if it cannot be told now. */
  async #holds(name: string, listed: FileStatus, progress: Progress): Promise<boolean | undefined> {
    try {
      return await this.#folder.withFile(name, async (file) => {
        if (file.status.identity !== listed.identity) return undefined;
        return matches(progress, file, await readEdges(file, progress.offset));
      });
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      if (!(error instanceof Vanished)) this.#onProblem(name, error);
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
      else {
        // A file that has lost its content is another from now on, and the content may turn up in a copy.
        const isEmptied = status?.identity === progress.identity;
        const identity = isEmptied ? `${progress.identity} ${progress.offset} ${progress.tail}` : progress.identity;
        wanted.set(goneKey(identity), {
          ...progress,
          identity,
          goneAt: now,
          name: key,
          wasReplaced: status !== undefined,
        });
        hasNewGone = true;
      }
    }
    // Only along with another change, so that an idle job writes nothing.
    if (hasNewGone) forgetOldest(wanted, now);
    for (const [name, progress] of found) {
      const { identity } = listing.get(name) as FileStatus;
      const { goneAt, name: _name, wasReplaced: _wasReplaced, ...present } = progress;
      wanted.set(name, goneAt === undefined && identity === progress.identity ? progress : { ...present, identity });
    }
    for (const key of [...this.#table.rows.keys()]) if (!wanted.has(key)) this.#table.set(key, undefined);
    for (const [key, progress] of wanted) if (this.#table.rows.get(key) !== progress) this.#table.set(key, progress);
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
