/** LevelDB's own files. Opening a database rewrites them, and deletes any that damage hides from it. */
import { constants, readdirSync } from 'node:fs';
import { copyFile, link, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { damaged, hasCode } from '../../errors.js';
import type { Folder } from '../disk/folder.js';
import { deletedError } from '../errors.js';
import { Blobs } from './blobs.js';
import { Database } from './database.js';
import { isSoundJournal, JOURNAL_FILE } from './journal.js';
import { isSoundTable, TABLE_FILE } from './table.js';

const MANIFEST_FILE = /^MANIFEST-\d+$/;
export const CURRENT_FILE = 'CURRENT';

/** Never LOCK: closing any descriptor of that file would release the lock of a writer in this process. */
export async function databaseFiles(folder: Folder): Promise<string[]> {
  const names = (await folder.list()) ?? [];
  return names.filter(
    (name) => name === CURRENT_FILE || [TABLE_FILE, JOURNAL_FILE, MANIFEST_FILE].some((kind) => kind.test(name)),
  );
}

/** LevelDB writes on to a log file that has been deleted. It makes the next of each kind before it removes the last. */
export function checkPresent(folder: Folder): void {
  const isWhole = (): boolean => {
    const names = readdirSync(folder.path);
    return (
      names.includes(CURRENT_FILE) &&
      [JOURNAL_FILE, MANIFEST_FILE].every((kind) => names.some((name) => kind.test(name)))
    );
  };
  // Twice, since a listing may miss a file that LevelDB is making just then.
  if (!isWhole() && !isWhole()) throw deletedError(`A file of the database in ${folder.path}`);
}

export async function holdsData(folder: Folder, files: string[]): Promise<boolean> {
  for (const name of files) {
    if (TABLE_FILE.test(name) || (JOURNAL_FILE.test(name) && (await stat(folder.pathOf(name))).size > 0)) return true;
  }
  return false;
}

/** With `linkTables` the tables, which are the bulk and never change, are shared if the file system allows. */
export async function copyFiles(folder: Folder, files: string[], target: string, linkTables: boolean): Promise<void> {
  for (const name of files) {
    const [from, to] = [folder.pathOf(name), join(target, name)];
    const copy = (): Promise<void> => copyFile(from, to, constants.COPYFILE_FICLONE);
    await (linkTables && TABLE_FILE.test(name) ? link(from, to).catch(copy) : copy());
  }
}

/** Opens a copy of `files`, and rejects with `DAMAGED` unless it is whole and has had `writesMin` writes. */
export async function openCopy(folder: Folder, files: string[], copy: string, writesMin: number): Promise<Blobs> {
  if (!files.includes(CURRENT_FILE)) throw damaged(folder.pathOf(CURRENT_FILE), 'it is missing');
  const log = files.findLast((name) => JOURNAL_FILE.test(name));
  if (log === undefined) throw damaged(folder.path, "LevelDB's log file, named like 000003.log, is missing");
  const database = await openDatabase(folder, files, copy);
  try {
    const blobs = await Blobs.load(database);
    if (blobs.writes >= writesMin) return blobs;
    throw damaged(folder.pathOf(log), `the database ends at write ${blobs.writes}, but has had ${writesMin}`);
  } catch (error) {
    await database.close();
    const skipped = hasCode(error, 'DAMAGED') && (await skippedLog(copy));
    throw skipped ? damaged(folder.pathOf(skipped), 'LevelDB had to skip a part of it', error) : error;
  }
}

async function openDatabase(folder: Folder, files: string[], copy: string): Promise<Database> {
  for (const name of files.filter((file) => JOURNAL_FILE.test(file))) {
    if (!isSoundJournal(await readFile(join(copy, name))))
      throw damaged(folder.pathOf(name), 'it is not a LevelDB log');
  }
  const unsound: string[] = [];
  for (const name of files.filter((file) => TABLE_FILE.test(file))) {
    if (isSoundTable(await readFile(join(copy, name)))) continue;
    // It may be one that a crash left half written. If it is not, LevelDB will miss it.
    await rm(join(copy, name));
    unsound.push(folder.pathOf(name));
  }
  try {
    return await Database.open(copy, folder.path);
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
    if (unsound.includes(error.object!)) throw damaged(error.object!, 'it is not a well-formed LevelDB table');
    // What LevelDB finds wrong at this point without naming a file is in the manifest.
    const manifest = files.findLast((name) => MANIFEST_FILE.test(name));
    if (error.object !== folder.path || !manifest) throw error;
    throw damaged(folder.pathOf(manifest), `LevelDB cannot read it, or ${CURRENT_FILE} does not name it`, error.cause);
  }
}

/** LevelDB tells only its diary that it passed over damage. */
async function skippedLog(path: string): Promise<string | undefined> {
  const diary = await readFile(join(path, 'LOG'), 'utf8').catch(() => '');
  return /(\d+\.log): dropping \d+ bytes/.exec(diary)?.[1];
}
