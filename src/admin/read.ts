import { checkOptions } from '../base/options.js';
import { momentShape } from '../checkpoint/history.js';
import { type VerifyReport, verifyStore } from '../checkpoint/verify.js';
import { toTaggedJson } from '../codec/tagged-json.js';
import { keyBytes } from '../state/committed.js';
import type { Entry } from '../state/keyed-state.js';
import { eachPage } from '../state/table.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { openForCommand, type ReadOptions, readShape } from './access.js';

export interface MomentOptions extends ReadOptions {
  /** A kept version, or a savepoint, to read instead of the latest version. */
  readonly version?: number;
  readonly savepoint?: string;
}

const momentOptionsShape = { ...momentShape, ...readShape };

/** Checks every checksum and sequence. It changes nothing, and works beside a live writer. */
export async function verify(location: Location, options?: ReadOptions): Promise<VerifyReport> {
  return verifyStore(resolveLocation(location), checkOptions('verify()', readShape, options).onProgress);
}

/** Streams every key of a state with its value as it is stored, which is before any codec. */
export async function* dumpState(
  location: Location,
  name: string,
  options?: MomentOptions,
): AsyncGenerator<[unknown, unknown]> {
  for await (const page of dumpPages(location, name, options)) for (const entry of page) yield entry;
}

/** @internal */
export async function* dumpPages(location: Location, name: string, options?: MomentOptions): AsyncGenerator<Entry[]> {
  const checked = checkOptions('dumpState()', momentOptionsShape, options);
  const store = await openForCommand(resolveLocation(location), true, {
    ...checked,
    sizedFor: 0,
    only: { states: [name] },
  });
  try {
    const state = store.existingState(name);
    let done = 0;
    for await (const page of eachPage(state.entries())) {
      yield page;
      done += page.length;
      checked.onProgress?.({ done, total: state.size, unit: 'keys' });
    }
  } finally {
    await store.close();
  }
}

/** @internal */
export function dumpLine([key, value]: Entry): string {
  return `{"key":${toTaggedJson(key)},"value":${toTaggedJson(value)}}`;
}

/** One key's value as it is stored, with the version read, or `undefined` if there is no such key. */
export async function getState(
  location: Location,
  name: string,
  key: unknown,
  options?: MomentOptions,
): Promise<{ readonly value: unknown; readonly version: number } | undefined> {
  const checked = checkOptions('getState()', momentOptionsShape, options);
  const store = await openForCommand(resolveLocation(location), true, {
    ...checked,
    only: { states: [name], key: keyBytes(key) },
  });
  try {
    const entry = store.existingState(name).peek(key, true);
    return entry && { value: entry[1], version: store.catalog.version };
  } finally {
    await store.close();
  }
}
