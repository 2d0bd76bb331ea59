import { copyRecord } from '../../codec/copy-record.js';
import type { Draft } from '../../state/drafts.js';
import type { KeyedState } from '../../state/keyed-state.js';

/** A result that holds no part of the key's state. The key's next record may change that, and must not change this. */
export function detached(state: KeyedState, draft: Draft, result: object): unknown {
  const value = state.loaded(draft);
  if (typeof value !== 'object' || value === null) return result;
  let hasInstance = false;
  const copy = copyRecord(result, () => {
    hasInstance = true;
  });
  // Only its codec can copy an instance, so the result keeps that one, and the state gets another.
  if (hasInstance && state.format.options.codec) state.set(draft, state.copy(state.keyOf(draft), value));
  return copy;
}
