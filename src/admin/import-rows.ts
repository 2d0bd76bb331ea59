import { preview } from '../base/text.js';
import { NONE } from '../checkpoint/rows.js';
import { ownerOf } from '../cluster/layout/routing.js';
import { MillpondError } from '../errors.js';
import { Format } from '../state/format.js';
import type { Entry, KeyedState } from '../state/keyed-state.js';
import { KEYED, type Store } from '../state/store.js';
import { type ImportFileOptions, readEntries } from './import-file.js';
import type { WriteOptions } from './options.js';
import { mapTasks } from './tasks.js';
import { highest } from './totals.js';

/** Rows take about this many times the memory that their text does. */
export const MEMORY_FACTOR = 3;

export interface Importing {
  readonly name: string;
  readonly file: string;
  readonly options: ImportFileOptions & WriteOptions & { readonly schemaVersion?: number; readonly sizedFor: number };
  /** It is given what may have been read wrongly. */
  readonly warnings: string[];
}

/** Puts each key into the store that owns it, for the next commit. Resolves to the number of keys. */
export async function loadRows(
  stores: readonly Store[],
  { name, file, options, warnings }: Importing,
): Promise<number> {
  const stored = stores.flatMap(({ catalog }) => catalog.states.get(name) ?? []);
  const schemaVersion = options.schemaVersion ?? highest(stored, 'schemaVersion');
  const states = await mapTasks(stores, (store) => stateFor(store, name, schemaVersion));
  let imported = 0;
  for await (const entries of readEntries(file, options, (message) => warnings.push(message))) {
    for (const [rank, share] of sharesOf(entries, stores.length).entries()) {
      const state = states[rank]!;
      await state.readAhead(() => share.map(([key]) => key));
      for (const [key, value] of share) {
        const draft = state.open(key);
        state.set(draft, value);
        state.setTime(draft, NONE);
      }
      await stores[rank]!.relieve();
    }
    imported += entries.length;
    options.onProgress?.({ done: imported, total: undefined, unit: 'keys' });
  }
  return imported;
}

function sharesOf(entries: Entry[], tasks: number): Entry[][] {
  if (tasks === 1) return [entries];
  const shares = Array.from({ length: tasks }, (): Entry[] => []);
  for (const entry of entries) shares[ownerOf(entry[0], tasks)]!.push(entry);
  return shares;
}

export function otherKindError(location: string, name: string): MillpondError {
  const problem = `keeps a source or a window under the name ${preview(name)}`;
  return new MillpondError('STATE_MISMATCH', `${location} ${problem}. Choose another name.`);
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
  if (stored && stored.kind !== KEYED) throw otherKindError(store.location, name);
  if (stored && stored.schemaVersion !== (schemaVersion ?? stored.schemaVersion)) {
    throw refuse(
      `has ${preview(name)} at schemaVersion ${stored.schemaVersion}, not ${schemaVersion}. Import values of that version.`,
    );
  }
  if (!stored) await store.declare(new Format(name, { schemaVersion }));
  return store.state(name);
}
