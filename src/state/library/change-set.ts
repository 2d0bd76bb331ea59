import { VALUE_BYTES_MAX } from '../../base/limits.js';
import { preview } from '../../base/text.js';
import { ByteWriter } from '../../codec/bytes.js';
import { encodeValue } from '../../codec/encode.js';
import { MillpondError } from '../../errors.js';
import { keyBytes } from '../committed.js';
import { Format } from '../format.js';
import { KEYED, type Store } from '../store.js';
import { Expiry } from './expiry.js';

export interface Change {
  readonly state: string;
  readonly key: unknown;
  /** As it is stored, which is before any codec. */
  readonly value?: unknown;
  readonly delete?: true | undefined;
}

/** A whole commit, made by a program that has no maps of its own. */
export interface ChangeSet {
  readonly expectVersion?: number | undefined;
  readonly changes: readonly Change[];
  readonly positions?: Readonly<Record<string, unknown>> | undefined;
}

/** Throws for whatever a commit would refuse, and changes nothing. The result's value has been through the codec. */
export function checkChange(store: Store, change: Change): Change {
  const { state, key } = change;
  if ((store.catalog.states.get(state)?.kind ?? KEYED) !== KEYED) {
    throw new MillpondError(
      'STATE_MISMATCH',
      `${preview(state)} belongs to a job's source or window. Use another name.`,
    );
  }
  keyBytes(key);
  if (change.delete) return change;
  const format = store.tableOf(state) ? store.state(state).format : new Format(state);
  try {
    const { codec } = format.options;
    const stored = encodeValue(change.value, VALUE_BYTES_MAX);
    const value = codec ? codec.decode(change.value) : change.value;
    format.check(value);
    if (codec) format.write(new ByteWriter(stored.length), value);
    return { state, key, value };
  } catch (error) {
    throw format.explain(error, key);
  }
}

export function applyChange(store: Store, change: Change, expiry: Expiry | undefined): void {
  if (change.delete && !store.tableOf(change.state)) return;
  const state = store.state(change.state);
  const draft = state.open(change.key);
  if (change.delete) state.remove(draft);
  else (expiry ?? new Expiry(state, store.clock)).write(draft, change.value);
}
