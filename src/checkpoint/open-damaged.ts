import { hasCode, MillpondError } from '../errors.js';
import type { LogEntry, StorageLog } from '../storage/storage.js';
import { Archive, type Site } from './archive.js';
import { noteDamage } from './damage.js';
import { findGenerations } from './generations.js';
import { names, namesOfType } from './names.js';
import { labelSchema } from './records.js';

/** The store's id comes from the label or from any mark, and its logs pass over what they cannot read. */
export async function openDamaged(site: Site): Promise<Archive> {
  const generation = findGenerations(await site.storage.list('')).current ?? 0;
  const unknown = new Archive(site, generation, '');
  const ids: string[] = [];
  for (const name of [...namesOfType(await unknown.list(), 'mark').reverse(), names.label]) {
    await noteDamage([], async () => ids.push((await unknown.getWithId(name, labelSchema)).id));
  }
  // One of them may have come from another store.
  const id = ids.find((each, rank) => ids.indexOf(each) !== rank) ?? ids.at(-1);
  if (id === undefined) {
    throw new MillpondError(
      'DAMAGED',
      `Nothing can be saved from ${site.location}: its label and all its marks are gone. Restore it from a backup.`,
      { object: site.location },
    );
  }
  const logs = new Map<string, Promise<StorageLog>>();
  const openLog = (name: string): Promise<StorageLog> =>
    logs.get(name) ?? logs.set(name, tolerantLog(site, name)).get(name)!;
  return new Archive({ ...site, openLog }, generation, id);
}

async function tolerantLog(site: Site, name: string): Promise<StorageLog> {
  const { storage } = site;
  const whole = await noteDamage([], () => site.openLog(name));
  const entries = (): AsyncIterable<LogEntry> => storage.salvageLog?.(name) ?? skippingDamage(whole);
  let next = whole?.next ?? 1;
  let hasGap = false;
  let last: number | undefined;
  for await (const { index } of entries()) {
    hasGap ||= index !== (last ?? index - 1) + 1;
    last = index;
    next = Math.max(next, index + 1);
  }
  const refuse = (): Promise<void> => Promise.reject(new MillpondError('INTERNAL', 'A damaged log was written to.'));
  return {
    // If no gap explains why the log cannot be opened, it has lost at least one entry at its end.
    next: whole || hasGap ? next : next + 1,
    async *read(from) {
      for await (const entry of entries()) if (entry.index >= from) yield entry;
    },
    describe: (index) => whole?.describe(index) ?? `${site.location} (log ${name})`,
    append: refuse,
    trim: refuse,
  };
}

async function* skippingDamage(log: StorageLog | undefined): AsyncGenerator<LogEntry> {
  for (let from = 1; log && from < log.next; from++) {
    try {
      for await (const entry of log.read(from)) {
        from = entry.index + 1;
        yield entry;
      }
      return;
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error;
    }
  }
}
