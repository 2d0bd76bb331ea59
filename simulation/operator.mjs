/** The operator's commands, each through a few faults. They are for a store that no writer has open. */
import * as admin from '../dist/admin/index.js';
import { quietLogger } from '../dist/base/logger.js';
import { hasCode } from '../dist/errors.js';
import { persist } from './lives.mjs';

// The commands take no logger, and would warn on stderr of each fault that they get past.
quietLogger.warn = () => {};

/** Runs `command(storage, options)` until it gets through. */
export function operate(site, command) {
  const faults = site.world.random.pick([0, 1, 2]);
  return persist(site, 'operator', faults, (process) =>
    command(site.storageOf(process), { clock: process.clock, tuning: site.tuning, takeOver: true }, process),
  );
}

/** An attempt that seemed to fail may have made it, and the next must then say so. False if it is refused. */
export async function createSavepoint(site, name, mayBeRefused = false) {
  let attempts = 0;
  site.hasSavepoints = true;
  const isMade = await operate(site, async (storage, options) => {
    const isRetry = attempts++ > 0;
    try {
      await admin.createSavepoint(storage, name, options);
    } catch (error) {
      if (mayBeRefused && hasCode(error, 'STATE_MISMATCH')) return false;
      if (!isRetry || !hasCode(error, 'ALREADY_EXISTS')) throw error;
    }
    return true;
  });
  if (isMade) site.world.count('savepoints');
  return isMade;
}

export async function restore(site, savepoint) {
  site.world.trace(`the operator restores ${savepoint}`);
  await operate(site, (storage, options) => admin.restore(storage, { ...options, savepoint }));
  site.world.count('restores');
}

/** Copies the store to a new location, where all later processes look for it. */
export async function move(site) {
  let target = site.newHome();
  await operate(site, async (storage, { tuning }, process) => {
    const isRetry = target.isTried;
    target.isTried = true;
    await admin.copy(storage, site.storageOf(process, target), { tuning }).catch(async (error) => {
      if (!isRetry || !hasCode(error, 'ALREADY_EXISTS')) throw error;
      // An attempt that never said that it was done promises nothing.
      target = Object.assign(site.newHome(), { isTried: true });
      await admin.copy(storage, site.storageOf(process, target), { tuning });
    });
  });
  site.home = target;
  site.world.count('copies');
}
