import { type Clock, systemClock } from '../../base/clock.js';
import { type Logger, quietLogger } from '../../base/logger.js';
import { checkOptions, clockSchema, flagSchema, loggerSchema, tuningSchema } from '../../base/options.js';
import type { Tuning } from '../../base/tuning.js';
import { checkMoment, momentShape } from '../../checkpoint/history.js';
import { MillpondError } from '../../errors.js';
import { type Location, resolveLocation } from '../../storage/location.js';
import { type BackendOptions, backendOptionsShape } from '../backend.js';
import { Store } from '../store.js';
import { refuseClusterRoot } from './cluster-root.js';
import { StateStore } from './state-store.js';

/** The options of `openStore()`. */
export interface OpenStoreOptions extends BackendOptions {
  /** Reads one committed version, also beside a live writer, and never writes or fences. */
  readonly readOnly?: boolean;
  /** Opens a kept version, read-only. */
  readonly version?: number;
  /** Opens a savepoint, read-only. */
  readonly savepoint?: string;
  /** For `ttl` and the dates of commits. The system's by default. */
  readonly clock?: Clock;
  /** By default, warnings and errors go to stderr. */
  readonly logger?: Logger;
  /** @internal */
  readonly tuning?: Partial<Tuning>;
}

const openShape = {
  readOnly: flagSchema.optional(),
  ...momentShape,
  ...backendOptionsShape,
  clock: clockSchema.optional(),
  logger: loggerSchema.optional(),
  tuning: tuningSchema,
};

/** Opens the store at `location`. A writer creates it if the location is new or empty. */
export async function openStore(location: Location, options?: OpenStoreOptions): Promise<StateStore> {
  const { clock = systemClock, logger = quietLogger, ...checked } = checkOptions('openStore()', openShape, options);
  const isPast = checkMoment(checked);
  if (isPast && checked.readOnly === false) {
    throw new MillpondError('INVALID_ARGUMENT', 'A past version opens read-only. To go on from it, restore it first.');
  }
  const readOnly = checked.readOnly ?? isPast;
  const store = await Store.open(resolveLocation(location), { ...checked, readOnly, clock, logger });
  try {
    refuseClusterRoot(store);
  } catch (error) {
    await store.close();
    throw error;
  }
  return new StateStore(store, logger);
}
