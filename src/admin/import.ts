import { stat } from 'node:fs/promises';
import { checkArgument, checkOptions, flagSchema, nameSchema, oneOf, textSchema } from '../base/options.js';
import { readCatalog } from '../checkpoint/reading.js';
import { rootOf } from '../cluster/layout/record.js';
import { bigIntegersSchema } from '../codec/json.js';
import { tableOptionsShape } from '../connectors/files/decoding/csv-table.js';
import { formatOptionsShape } from '../state/format.js';
import { withStore } from '../state/without-job.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { checkNoLiveJob, holdsStore } from './access.js';
import { checkIsNoTask, hold, notSharedOutError } from './hold.js';
import { type ImportFileOptions, readEntries } from './import-file.js';
import { loadRows, MEMORY_FACTOR } from './import-rows.js';
import { importIntoTasks } from './import-tasks.js';
import { type WriteOptions, writeShape } from './options.js';
import { sharedOut } from './tasks.js';

/** The options of `importState()`. */
export interface ImportOptions extends ImportFileOptions, WriteOptions {
  /** That of the file's values. By default the state's own, or 1 for a new state. */
  readonly schemaVersion?: number;
}

/** What `importState()` did. */
export interface ImportResult {
  /** The commit that it made. In a cluster, the highest of those in the state's tasks. */
  readonly version: number;
  /** The keys read from the file, and those that the state now has. */
  readonly imported: number;
  readonly keys: number;
  /** What may have been read wrongly, if anything. */
  readonly warnings?: readonly string[];
}

const importShape = {
  format: oneOf('jsonl', 'csv').optional(),
  encoding: textSchema.optional(),
  jsonKey: flagSchema.optional(),
  values: oneOf('json', 'text').optional(),
  bigIntegers: bigIntegersSchema,
  ...tableOptionsShape,
  schemaVersion: formatOptionsShape.schemaVersion,
  ...writeShape,
};

/**
 * Sets the keys of a JSON Lines or CSV file (`-` is stdin) in one commit, and creates the store and the state if need
 * be. In a cluster it is one commit in each of the state's tasks, so after a crash it must be repeated.
 */
export async function importState(
  location: Location,
  name: string,
  file: string,
  options?: ImportOptions,
): Promise<ImportResult> {
  checkArgument("A state's name", nameSchema, name);
  checkArgument('The file', textSchema, file);
  const checked = checkOptions('importState()', importShape, options);
  const storage = resolveLocation(location);
  const stats = file === '-' ? undefined : await stat(file).catch(() => null);
  const canReadTwice = stats === null || stats?.isFile() || stats?.isDirectory();
  const sizedFor = stats?.isFile() && !file.endsWith('.gz') ? stats.size * MEMORY_FACTOR : Number.POSITIVE_INFINITY;
  const warnings: string[] = [];
  const importing = { name, file, warnings, options: { ...checked, sizedFor } };
  const warned = (result: ImportResult): ImportResult => (warnings.length > 0 ? { ...result, warnings } : result);
  if (await holdsStore(storage)) {
    await checkNoLiveJob(storage, checked);
    if (sharedOut(storage.location, await readCatalog(storage))) {
      return hold(storage, checked, (held) => importIntoTasks(held, importing)).then(warned);
    }
  } else if (canReadTwice) {
    // So that a bad file leaves no empty store behind.
    for await (const _entries of readEntries(file, checked));
  }
  return withStore(storage, { ...importing.options, readOnly: false }, async (store) => {
    checkIsNoTask(store.location, store.catalog);
    if (rootOf(store.location, store.catalog)) throw notSharedOutError(store.location);
    const imported = await loadRows([store], importing);
    return warned({ version: await store.commit(), imported, keys: store.state(name).size });
  });
}
