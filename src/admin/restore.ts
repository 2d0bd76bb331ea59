import { checkOptions } from '../base/options.js';
import { checkMoment, momentShape, readMoment } from '../checkpoint/history.js';
import { rootOf } from '../cluster/layout/record.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { hold } from './hold.js';
import { type MomentOptions, type WriteOptions, writeShape } from './options.js';
import { type RestoreResult, restoreStore, saveForUndo } from './restore-store.js';
import { restoreTasks } from './restore-tasks.js';

/** The options of `restore()`, which needs a savepoint or a version. With `takeOver`, a cluster need not be drained. */
export interface RestoreOptions extends MomentOptions, WriteOptions {}

/** Takes state and positions back to a savepoint or a kept version, as a new commit. Versions and batch times go on. */
export async function restore(location: Location, options: RestoreOptions): Promise<RestoreResult> {
  const checked = checkOptions('restore()', { ...momentShape, ...writeShape }, options);
  if (!checkMoment(checked))
    throw new MillpondError('INVALID_ARGUMENT', 'restore() needs a savepoint or a version. Give one.');
  return hold(resolveLocation(location), checked, async (held) => {
    const root = rootOf(held.storage.location, held.catalog);
    if (root) return restoreTasks(held, root, checked);
    // Finds a wrong name before anything is written.
    await readMoment(held.archive, held.catalog, checked, undefined);
    const undoSavepoint = await saveForUndo(held, checked);
    return { ...(await restoreStore(held, checked, checked)), undoSavepoint, cluster: undefined };
  });
}
