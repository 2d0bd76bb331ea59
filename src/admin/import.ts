import { stat } from 'node:fs/promises';
import { checkArgument, checkOptions, expecting, flagSchema, nameSchema, textSchema } from '../base/options.js';
import { preview } from '../base/text.js';
import { NONE } from '../checkpoint/rows.js';
import { MillpondError } from '../errors.js';
import { Format, formatOptionsShape } from '../state/format.js';
import type { KeyedState } from '../state/keyed-state.js';
import { KEYED, type Store } from '../state/store.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { checkNoLiveJob, holdsStore, openForCommand } from './access.js';
import { type ImportFileOptions, readEntries } from './import-file.js';
import { type WriteOptions, writeShape } from './options.js';

/** Rows take about this many times the memory that their text does. */
const MEMORY_FACTOR = 3;

export interface ImportOptions extends ImportFileOptions, WriteOptions {
  /** That of the file's values. By default the state's own, or 1 for a new state. */
  readonly schemaVersion?: number;
}

export interface ImportResult {
  readonly version: number;
  /** The keys read from the file, and those that the state now has. */
  readonly imported: number;
  readonly keys: number;
}

const oneOf = <T extends string>(...words: T[]) =>
  expecting<T>(words.map(preview).join(' or '), (value) => words.includes(value as T)).optional();
const importShape = {
  format: oneOf('jsonl', 'csv'),
  encoding: textSchema.optional(),
  jsonKey: flagSchema.optional(),
  values: oneOf('json', 'text'),
  schemaVersion: formatOptionsShape.schemaVersion,
  ...writeShape,
};

/** Sets the keys of a JSON Lines or CSV file (`-` is stdin) in one commit. It creates the store and the state if need be. */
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
  if (await holdsStore(storage)) await checkNoLiveJob(storage, checked);
  // So that a bad file leaves no empty store behind.
  else if (canReadTwice) for await (const _entries of readEntries(file, checked));

  const sizedFor = stats?.isFile() && !file.endsWith('.gz') ? stats.size * MEMORY_FACTOR : Number.POSITIVE_INFINITY;
  const store = await openForCommand(storage, false, { ...checked, sizedFor });
  try {
    const state = await stateFor(store, name, checked.schemaVersion);
    let imported = 0;
    for await (const entries of readEntries(file, checked)) {
      await state.readAhead(() => entries.map(([key]) => key));
      for (const [key, value] of entries) {
        const draft = state.open(key);
        state.set(draft, value);
        state.setTime(draft, NONE);
      }
      await store.relieve();
      imported += entries.length;
      checked.onProgress?.({ done: imported, total: undefined, unit: 'keys' });
    }
    return { version: await store.commit(), imported, keys: state.size };
  } finally {
    await store.close();
  }
}

async function stateFor(store: Store, name: string, schemaVersion: number | undefined): Promise<KeyedState> {
  const stored = store.catalog.states.get(name);
  const refuse = (problem: string): MillpondError =>
    new MillpondError('STATE_MISMATCH', `${store.location} ${problem}`);
  if (store.catalog.plan) {
    throw refuse(
      'has an unfinished batch, whose output an import would change. Run the job first, or abandon the batch with `millpond repair`.',
    );
  }
  if (stored && stored.kind !== KEYED)
    throw refuse(`keeps a source or a window under the name ${preview(name)}. Choose another name.`);
  if (stored && stored.schemaVersion !== (schemaVersion ?? stored.schemaVersion)) {
    throw refuse(
      `has ${preview(name)} at schemaVersion ${stored.schemaVersion}, not ${schemaVersion}. Import values of that version.`,
    );
  }
  if (!stored) await store.declare(new Format(name, { schemaVersion }));
  return store.state(name);
}
