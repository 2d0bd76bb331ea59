import { checkArgument, checkOptions, nameSchema } from '../base/options.js';
import { readMoment, type Savepoint, savepointOf } from '../checkpoint/history.js';
import { readCatalog } from '../checkpoint/reading.js';
import type { Writing } from '../checkpoint/writing.js';
import { checkNotRestoring } from '../cluster/layout/record.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { checkDrained } from './drained.js';
import { type Held, hold } from './hold.js';
import { type CheckedWriteOptions, type WriteOptions, writeShape } from './options.js';

/** For a savepoint that is given no name. */
export function savepointNameFor(epochMs: number): string {
  return new Date(epochMs).toJSON().replace(/:|\.\d+/g, '');
}

/** Keeps the latest version under `name`, with its positions and timeouts. The job must be stopped, and a cluster drained. */
export async function createSavepoint(location: Location, name: string, options?: WriteOptions): Promise<Savepoint> {
  checkArgument("A savepoint's name", nameSchema, name);
  const checked = checkOptions('createSavepoint()', writeShape, options);
  return hold(resolveLocation(location), checked, async (held) => {
    const { storage, cluster } = held;
    checkNotRestoring(storage.location, cluster);
    await checkDrained(storage, cluster);
    // Again on what was saved, since a member may have run meanwhile.
    return saveAll(held, name, checked, () => checkDrained(storage, cluster, { savepoint: name }));
  });
}

/** Saves each task, and the root last, so that a crash leaves no savepoint in the root's list that a task lacks. */
export function saveAll(
  held: Held,
  name: string,
  options: CheckedWriteOptions,
  check?: () => Promise<void>,
): Promise<Savepoint> {
  return save(held, name, options, async () => {
    await held.eachTask(async (task) => {
      // Left by an attempt that was cut off, and perhaps older than the other tasks' will be.
      await deleteIfThere(task, name);
      await save(task, name, options);
    });
    await check?.();
  });
}

/** `first` runs once the name is known to be free. */
async function save(
  { writer, archive, catalog }: Writing,
  name: string,
  { clock }: CheckedWriteOptions,
  first?: () => Promise<void>,
): Promise<Savepoint> {
  const info = await writer.createSavepoint(name, clock.now(), async (sink) => {
    await first?.();
    return readMoment(archive, catalog, {}, sink);
  });
  return savepointOf(info);
}

/** The savepoints, oldest first. It works beside a live writer. */
export async function listSavepoints(location: Location): Promise<Savepoint[]> {
  return [...(await readCatalog(resolveLocation(location))).savepoints.values()].map(savepointOf);
}

/** Deletes a savepoint, or what a cluster's tasks have of one that was cut off. The job must be stopped. */
export async function deleteSavepoint(location: Location, name: string, options?: WriteOptions): Promise<void> {
  checkArgument("A savepoint's name", nameSchema, name);
  const checked = checkOptions('deleteSavepoint()', writeShape, options);
  await hold(resolveLocation(location), checked, async (held) => {
    checkNotRestoring(held.storage.location, held.cluster);
    // The root first: a crash must not leave a savepoint in its list that a task lacks.
    const found = [await deleteIfThere(held, name), ...(await held.eachTask((task) => deleteIfThere(task, name)))];
    // It throws, and lists those that exist.
    if (!found.includes(true)) await held.writer.deleteSavepoint(name);
  });
}

async function deleteIfThere({ writer, catalog }: Writing, name: string): Promise<boolean> {
  if (!catalog.savepoints.has(name)) return false;
  await writer.deleteSavepoint(name);
  return true;
}
