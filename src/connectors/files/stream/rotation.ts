import { minutes } from '../../../base/durations.js';
import { preview } from '../../../base/text.js';
import { BadFile } from '../decoding/bad-input.js';
import {
  type FileStatus,
  type Folder,
  type ListedFile,
  type Listing,
  looksSame,
  Unreadable,
} from '../folders/folder.js';
import { areRelated, BESIDE, basesOf } from '../folders/rotated-names.js';
import { Newcomer } from './newcomer.js';
import { hasUnread, matches, type Progress, placeOf, readEdges } from './progress.js';

/** For this long after a name has lost its content, a file of any other name may inherit its place. */
const ANY_NAME_MS = minutes(1);
/** A copy that is this old is whole, and a rotated file gets no more lines. */
const AT_REST_MS = minutes(1);
/** Of the names that have lately lost their content, a new file is held against so many. */
const RECENT_MAX = 1000;
/** And against so many other rotations of its log. */
const KIN_MAX = 100;

/** One survey's view of the folder, which `Rotation` adds to. */
export interface Scene {
  readonly listing: Listing;
  /** By name, the files that are known. */
  readonly found: Map<string, Progress>;
  /** By their key in the table, the rows that no file has claimed. */
  readonly unclaimed: Map<string, Progress>;
  /** The names that must be left alone for now. */
  readonly unsure: Set<string>;
  readonly now: number;
}

/** The progress of content that is no longer where it was read. */
interface Orphan {
  readonly key: string;
  readonly name: string;
  readonly progress: Progress;
  readonly wasReplaced: boolean;
  readonly isRecent: boolean;
}

/** Follows content that log rotation copies or compresses, so that no line of it is read twice, and none is missed. */
export class Rotation {
  readonly #folder: Folder;
  readonly #warn: (message: string) => void;
  /** By identity: the files that were last found to be new, or with `of` a copy of that name, and how they looked. */
  #verdicts = new Map<string, { readonly status: FileStatus; readonly of?: string; readonly length?: number }>();
  /** The orphans that have been looked for outside the chosen files. */
  #sought = new Set<string>();

  constructor(folder: Folder, warn: (message: string) => void) {
    this.#folder = folder;
    this.#warn = warn;
  }

  /** Lists the files that are followed though they are not chosen, for as long as they may give lines. */
  async addFollowed(listing: Listing, rows: ReadonlyMap<string, Progress>): Promise<void> {
    for (const [name, progress] of rows) {
      if (!name.includes(BESIDE) || progress.goneAt !== undefined) continue;
      const status = await this.#folder.withFile(name, async (file) => file.status).catch(unlessUnreadable);
      if (status && mayGiveLines(progress, status)) listing.set(name, status);
    }
  }

  /** Gives each new file the place that it inherits, and holds back a copy whose original is still there. */
  async place(files: readonly ListedFile[], scene: Scene): Promise<void> {
    const { found, unsure } = scene;
    const fresh = files.filter(({ name, status }) => status.size > 0 && !found.has(name) && !unsure.has(name));
    const orphans = new Orphans(scene);
    const earlier = orphans.hasNew ? new Map() : this.#verdicts;
    this.#verdicts = new Map();
    // A compressed file may be the copy of a plain one, which must have its place first.
    fresh.sort((a, b) => Number(isPacked(a)) - Number(isPacked(b)) || a.status.modifiedMs - b.status.modifiedMs);
    for (const file of fresh) {
      const known = earlier.get(file.status.identity);
      const isDue = known?.of !== undefined && (!found.has(known.of) || this.#isSpent(file, known, scene));
      if (known && !isDue && looksSame(known.status, file.status)) this.#verdicts.set(file.status.identity, known);
      else await this.#examine(file, orphans, scene);
      if (this.#verdicts.get(file.status.identity)?.of !== undefined) unsure.add(file.name);
    }
    await this.#seekOutside(orphans, scene);
  }

  async #examine(file: ListedFile, orphans: Orphans, scene: Scene, onlyInherits = false): Promise<void> {
    const { name, status } = file;
    const heritage = orphans.for(name);
    const originals = onlyInherits ? [] : originalsOf(file, scene);
    if (heritage.length === 0 && originals.length === 0) return;
    try {
      await this.#folder.withFile(name, (open) =>
        Newcomer.with(open, async (newcomer) => {
          if (open.status.identity !== status.identity) throw new Unreadable('it has changed');
          if (await inherit(name, newcomer, heritage, scene)) return;
          for (const of of originals)
            if (await this.#isCopy(newcomer, of, scene)) return this.#hold(file, of, newcomer, scene);
          // A mirror may bring the rotation before it replaces the log, whose place is then the newcomer's.
          for (const of of Date.now() - status.changedMs < AT_REST_MS ? originals : []) {
            const progress = scene.found.get(of);
            if (progress?.offset && (await newcomer.continuing(progress))) throw new Unreadable('it may be a rotation');
          }
          this.#verdicts.set(status.identity, { status });
        }),
      );
    } catch (error) {
      // Gzip that is not whole waits, or is refused, when it is read.
      if (error instanceof BadFile) return;
      unlessUnreadable(error);
      // If it cannot be read at all, the attempt to read it says so.
      if (await this.#folder.withFile(name, async () => true).catch(unlessUnreadable)) scene.unsure.add(name);
    }
  }

  /** It throws `Unreadable` if that cannot be told now. */
  async #isCopy(newcomer: Newcomer, name: string, { found, unsure, listing }: Scene): Promise<boolean> {
    const progress = found.get(name);
    if (unsure.has(name) && !this.#verdicts.has((listing.get(name) as FileStatus).identity)) {
      throw new Unreadable('its original is changing');
    }
    return this.#folder.withFile(name, async (original) => {
      if (await newcomer.isCopyOf(original)) return true;
      // The original may have been truncated since it was found, and its place is then the newcomer's next time.
      if (!progress || matches(progress, original, await readEdges(original, progress.offset))) return false;
      throw new Unreadable('its original has changed');
    });
  }

  async #hold(file: ListedFile, of: string, newcomer: Newcomer, scene: Scene): Promise<void> {
    const verdict = { status: file.status, of, length: await newcomer.length() };
    if (!this.#isSpent(file, verdict, scene)) {
      this.#verdicts.set(file.status.identity, verdict);
      return;
    }
    scene.found.set(file.name, await newcomer.spent());
    const [copy, original] = [file.name, of].map((name) => preview(this.#folder.describe(name)));
    this.#warn(
      `${copy} is a copy of ${original}, under a name that rotation gives, so its lines are not counted again. If they should be, rename it before it arrives.`,
    );
  }

  #isSpent({ status }: ListedFile, { of, length }: { of?: string; length?: number }, { found }: Scene): boolean {
    return Date.now() - status.changedMs >= AT_REST_MS && placeOf(found.get(of!)) >= length!;
  }

  /** The last lines of a rotated file are read even if its new name is not chosen, or lies behind a link. */
  async #seekOutside(orphans: Orphans, scene: Scene): Promise<void> {
    const { listing, found, unclaimed } = scene;
    const sought = new Set<string>();
    for (const { key, name, progress } of this.#folder.rotationsOf ? orphans.all : []) {
      const chosen = name.split(BESIDE)[0]!;
      if (!unclaimed.has(key) || !listing.has(chosen)) continue;
      const id = `${name} ${progress.offset} ${progress.tail}`;
      sought.add(id);
      if (this.#sought.has(id)) continue;
      const { files, isLink } = await this.#folder.rotationsOf!(chosen);
      const listed = new Set([...listing.values()].map((status) => (status as FileStatus).identity));
      for (const file of files.filter(({ status }) => !listed.has(status.identity))) {
        if (!unclaimed.has(key)) break;
        await this.#examine(file, orphans, scene, true);
        if (found.has(file.name)) listing.set(file.name, file.status);
      }
      if (!isLink || !unclaimed.has(key) || name !== chosen || progress.goneAt !== undefined) continue;
      this.#warn(
        `The link ${preview(this.#folder.describe(name))} leads to another file now, and the earlier one is not beside it. Any lines that it got after byte ${progress.offset} are not read. Watch the folder that rotation moves it to.`,
      );
    }
    this.#sought = sought;
  }
}

/** Those of one survey, by the names that may inherit from them. */
class Orphans {
  readonly all: Orphan[] = [];
  hasNew = false;
  readonly #byFamily = new Map<string, Orphan[]>();
  readonly #recent: Orphan[] = [];

  constructor({ unclaimed, unsure, listing, now }: Scene) {
    for (const [key, progress] of unclaimed) {
      const { goneAt, offset, isRefused } = progress;
      const name = goneAt === undefined ? key : progress.name;
      if (name === undefined || offset === 0 || isRefused || unsure.has(key)) continue;
      const wasReplaced = progress.wasReplaced === true || listing.has(name);
      const orphan = {
        key,
        name,
        progress,
        wasReplaced,
        isRecent: wasReplaced && now - (goneAt ?? now) <= ANY_NAME_MS,
      };
      this.hasNew ||= goneAt === undefined;
      this.all.push(orphan);
      if (orphan.isRecent && this.#recent.length < RECENT_MAX) this.#recent.push(orphan);
    }
  }

  /** Equal content under a new name is a new file, unless the names or the moment tell of a rotation. */
  for(name: string): Orphan[] {
    const bases = basesOf(name);
    const related = bases.length > 0 ? bases.flatMap((base) => this.#families().get(base) ?? []) : [];
    const isPackedFrom = ({ progress }: Orphan): boolean => name.endsWith('.gz') && !progress.gzip;
    const rotated = related.filter(
      (orphan) => orphan.wasReplaced || bases.includes(orphan.name) || isPackedFrom(orphan) || name.includes(BESIDE),
    );
    return [...new Set([...rotated, ...this.#recent])].filter((orphan) => orphan.name !== name || bases.length > 0);
  }

  #families(): Map<string, Orphan[]> {
    for (const orphan of this.#byFamily.size === 0 ? this.all : []) {
      for (const name of [orphan.name, ...basesOf(orphan.name)]) {
        if (!this.#byFamily.has(name)) this.#byFamily.set(name, []);
        this.#byFamily.get(name)!.push(orphan);
      }
    }
    return this.#byFamily;
  }
}

/** Of several that fit, the one that was read furthest. */
async function inherit(
  name: string,
  newcomer: Newcomer,
  orphans: Orphan[],
  { found, unclaimed }: Scene,
): Promise<boolean> {
  const alike: Orphan[] = [];
  for (const orphan of orphans)
    if (unclaimed.has(orphan.key) && (await newcomer.beginsLike(orphan.progress))) alike.push(orphan);
  const take = ({ key }: Orphan, progress: Progress): true => {
    found.set(name, progress);
    unclaimed.delete(key);
    return true;
  };
  for (const orphan of alike.sort((a, b) => b.progress.offset - a.progress.offset)) {
    const progress = await newcomer.continuing(orphan.progress);
    if (progress) return take(orphan, progress);
  }
  // Lines that came between the copy and the truncation have been read, and are not in the copy.
  for (const orphan of alike) {
    const isTruncated = orphan.wasReplaced && !orphan.progress.gzip && basesOf(name).includes(orphan.name);
    if (isTruncated && (await newcomer.length()) < orphan.progress.offset) return take(orphan, await newcomer.spent());
  }
  return false;
}

/** The listed names that a new file could be a copy of. */
function originalsOf({ name, status }: ListedFile, { listing, found }: Scene): string[] {
  const bases = basesOf(name).filter((base) => listing.has(base) && !(listing.get(base) instanceof Error));
  if (bases.length === 0) return [];
  // A mirror copies each rotation from the one before, so those count too. Only a later file can be a copy.
  const kin = [...found.keys()].filter((other) => other.startsWith(bases.at(-1)!) && areRelated(name, other));
  const isEarlier = (other: string): boolean =>
    !status.bornMs || ((listing.get(other) as FileStatus | undefined)?.bornMs ?? 0) <= status.bornMs;
  return [...new Set([...bases, ...kin.slice(0, KIN_MAX)])].filter(isEarlier);
}

function isPacked({ name }: ListedFile): boolean {
  return name.endsWith('.gz');
}

function mayGiveLines(progress: Progress, { size, modifiedMs }: FileStatus): boolean {
  return hasUnread(progress, size) || Date.now() - modifiedMs < AT_REST_MS;
}

function unlessUnreadable(error: unknown): undefined {
  if (error instanceof Unreadable) return undefined;
  throw error;
}
