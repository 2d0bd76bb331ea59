import { onTestFinished } from 'vitest';
import { openStore } from '../../src/state/library/index.js';
import { recordingLogger } from './stores.js';

/** `openStore` of the library, closed when the test ends. */
export async function open(location, options = {}) {
  const store = await openStore(location, { logger: recordingLogger(), ...options });
  onTestFinished(() => store.close().catch(() => {}));
  return store;
}

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Opens the store, lets `change` at it, commits and closes. Resolves to the version. */
export async function commitTo(location, change, options = {}) {
  const store = await open(location, options);
  await change(store);
  return store.commit().finally(() => store.close());
}

export async function read(location, name, options = {}, stateOptions = undefined) {
  const store = await open(location, { readOnly: true, ...options });
  try {
    return new Map(await collect(store.state(name, stateOptions)));
  } finally {
    await store.close();
  }
}
