import { MIB } from '../base/limits.js';
import { type Logger, quietLogger } from '../base/logger.js';
import { availableBytes } from '../base/memory.js';
import type { Archive } from '../checkpoint/archive.js';
import { checkMoment, type Moment, readMoment } from '../checkpoint/history.js';
import { type Recovered, recover } from '../checkpoint/recovery.js';
import type { BackendOptions, StateBackend } from './backend.js';
import { MemoryBackend } from './memory-backend.js';
import { filtered, type RowFilter } from './row-filter.js';

/** A command that would hold more than this uses LevelDB, which is several times slower and takes about as much itself. */
const AUTO_MEMORY_BYTES = { least: 64 * MIB, most: 512 * MIB };
const ROW_OVERHEAD_BYTES = 80;

export interface LoadOptions extends BackendOptions, Moment {
  readonly logger?: Logger;
  /** For commands: picks the state back end by the size of what is loaded, plus this many bytes to come. */
  readonly sizedFor?: number;
  /** For readers: loads no more than this. */
  readonly only?: RowFilter;
}

/** Recovers a store into the state back end that `options` ask for. */
export async function load(
  archive: Archive,
  options: LoadOptions,
): Promise<{ backend: StateBackend; recovered: Recovered }> {
  const isPast = checkMoment(options);
  const latest = isPast || options.sizedFor !== undefined ? await recover(archive, undefined) : undefined;
  const backend = await createBackend(archive, options, latest);
  const sink = options.only ? filtered(backend, options.only) : backend;
  try {
    if (!isPast) return { backend, recovered: await recover(archive, sink, { resume: backend.resumePoint }) };
    const catalog = await readMoment(archive, latest!.catalog, options, sink);
    return { backend, recovered: { ...latest!, catalog: { ...catalog, savepoints: latest!.catalog.savepoints } } };
  } catch (error) {
    await backend.close().catch(() => {});
    throw error;
  }
}

async function createBackend(
  archive: Archive,
  options: LoadOptions,
  latest: Recovered | undefined,
): Promise<StateBackend> {
  let bytes = options.sizedFor ?? 0;
  for (const state of options.sizedFor === undefined ? [] : latest!.catalog.states.values()) {
    if (options.only?.states.includes(state.name) ?? true) bytes += state.bytes + state.keys * ROW_OVERHEAD_BYTES;
  }
  const { logger = quietLogger } = options;
  if (options.stateBackend !== 'leveldb' && fitsInMemory(bytes)) return new MemoryBackend(archive.tuning, logger);
  const { LevelBackend } = await import('./level/level-backend.js');
  // A reader must not disturb the writer's copy, and nothing outlives the process at the other two.
  const isKept =
    !archive.site.readOnly && options.sizedFor === undefined && !/^(memory:|no location$)/.test(archive.location);
  return LevelBackend.open(archive, options, isKept, logger);
}

function fitsInMemory(bytes: number): boolean {
  return bytes <= AUTO_MEMORY_BYTES.least || bytes <= Math.min(AUTO_MEMORY_BYTES.most, availableBytes() / 4);
}
