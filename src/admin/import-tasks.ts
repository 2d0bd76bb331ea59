import { MIB } from '../base/limits.js';
import { tuned } from '../base/tuning.js';
import { checkNotRestoring } from '../cluster/layout/record.js';
import { asMillpondError, MillpondError } from '../errors.js';
import type { Store } from '../state/store.js';
import { checkNoLiveJob } from './access.js';
import type { Held } from './hold.js';
import { type Importing, loadRows, MEMORY_FACTOR, otherKindError } from './import-rows.js';
import { inTask, mapTasks, openTask, readTask, type TaskStore, tasksHolding } from './tasks.js';
import { sum } from './totals.js';

/** As much as one store on LevelDB has by default. */
const CACHE_BYTES = 128 * MIB;

/** With all of the state's tasks open at once, so that the file is read once, and a bad line changes none. */
export async function importIntoTasks(
  held: Held,
  importing: Importing,
): Promise<{ version: number; imported: number; keys: number }> {
  const { name, options } = importing;
  const { location } = held.storage;
  checkNotRestoring(location, held.cluster);
  const tasks = tasksHolding(held.storage, held.cluster!, name);
  if (tasks[0]!.stage.topic !== undefined) throw otherKindError(location, name);
  // Together they get the memory of one store.
  const shared = {
    ...options,
    sizedFor: options.sizedFor + (await bytesIn(tasks)) * MEMORY_FACTOR,
    stateCacheBytes: Math.ceil(CACHE_BYTES / tasks.length),
    tuning: {
      draftBytes: tuned().draftBytes / tasks.length,
      inlineBytes: Math.max(MIB, tuned().inlineBytes / tasks.length),
      ...options.tuning,
    },
  };
  const stores: Store[] = [];
  try {
    await mapTasks(tasks, async (task) => {
      await inTask(task, () => checkNoLiveJob(task.storage, options));
      stores[task.partition] = await openTask(task, { ...shared, readOnly: false });
    });
    await held.checkRoot();
    const imported = await loadRows(stores, importing);
    const versions = await mapTasks(stores, (store) => store.commit()).catch((error: unknown) => {
      const { code, message } = asMillpondError(error);
      throw new MillpondError(
        code,
        `${message} Some tasks may have their keys already, so import again before the job starts.`,
        { cause: error },
      );
    });
    return {
      version: Math.max(...versions),
      imported,
      keys: sum(
        stores.map((store) => store.state(name)),
        'size',
      ),
    };
  } finally {
    await mapTasks(stores.filter(Boolean), (store) => store.close());
  }
}

async function bytesIn(tasks: readonly TaskStore[]): Promise<number> {
  const states = await mapTasks(tasks, (task) =>
    readTask(task, {}, async (_, catalog) => [...catalog.states.values()]),
  );
  return sum(states.flat(), 'bytes');
}
