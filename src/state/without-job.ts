/** A store for one piece of work, such as a command's. No job's code is needed. */
import { systemClock } from '../base/clock.js';
import { quietLogger } from '../base/logger.js';
import type { Storage } from '../storage/storage.js';
import { Store, type StoreOptions } from './store.js';

export type JoblessOptions = Partial<StoreOptions> & Pick<StoreOptions, 'readOnly'>;

export function openWithoutJob(storage: Storage, options: JoblessOptions): Promise<Store> {
  return Store.open(storage, { clock: systemClock, logger: quietLogger, ...options });
}

/** Runs `use` on the open store, and closes it. */
export async function withStore<T>(
  storage: Storage,
  options: JoblessOptions,
  use: (store: Store) => Promise<T>,
): Promise<T> {
  const store = await openWithoutJob(storage, options);
  return use(store).finally(() => store.close());
}
