import { checkArgument, durationSchema } from '../../base/options.js';
import { MillpondError } from '../../errors.js';
import { NEVER } from '../../state/deadlines.js';
import type { Draft } from '../../state/drafts.js';
import type { KeyedState } from '../../state/keyed-state.js';

/** One key's state, during one call of a `mapWithState` function. */
export interface State<S> {
  exists(): boolean;
  /** The value. It throws if there is none. An object is saved if it is changed in place. */
  get(): S;
  /** The value, or `undefined`. */
  getOption(): S | undefined;
  update(value: S): void;
  /** Deletes the key. Its next record starts afresh. */
  remove(): void;
  /** True in the last call for a key, which has no record. The key is deleted afterwards. */
  isTimingOut(): boolean;
  /** Gives this key a timeout of its own, counted from its last record. `Infinity` means none. */
  setTimeout(ms: number): void;
}

export const Call = { none: 0, record: 1, removed: 2, timingOut: 3 } as const;
type Call = (typeof Call)[keyof typeof Call];

const WHY_NOT: Record<number, string> = {
  [Call.none]: 'outside the call that it was passed to. Do not keep the state object',
  [Call.removed]: 'after remove() in the same call. Call either update() or remove()',
  [Call.timingOut]: 'while the key is timing out. Check state.isTimingOut() first; the key is deleted afterwards',
};

/** One object serves every call, so that a record allocates nothing. */
export class StateCursor implements State<unknown> {
  draft = -1 as Draft;
  call: Call = Call.none;
  readonly #state: KeyedState;

  constructor(state: KeyedState) {
    this.#state = state;
  }

  exists(): boolean {
    if (this.call === Call.none) throw this.#refusal('exists');
    return this.#state.exists(this.draft);
  }

  get(): unknown {
    if (this.exists()) return this.#state.get(this.draft);
    throw new MillpondError(
      'INVALID_CALL',
      'state.get() found no value for this key. Use getOption(), or check exists().',
    );
  }

  getOption(): unknown {
    if (this.call === Call.none) throw this.#refusal('getOption');
    return this.#state.get(this.draft);
  }

  update(value: unknown): void {
    if (this.call !== Call.record) throw this.#refusal('update');
    this.#state.set(this.draft, value);
  }

  remove(): void {
    if (this.call !== Call.record) throw this.#refusal('remove');
    this.#state.remove(this.draft);
    this.call = Call.removed;
  }

  isTimingOut(): boolean {
    return this.call === Call.timingOut;
  }

  setTimeout(ms: number): void {
    if (this.call !== Call.record) throw this.#refusal('setTimeout');
    if (!(Number.isSafeInteger(ms) && ms > 0) && ms !== NEVER) {
      checkArgument('The argument of state.setTimeout()', durationSchema, ms);
    }
    this.#state.setOwnTimeout(this.draft, ms);
  }

  #refusal(method: string): MillpondError {
    return new MillpondError('INVALID_CALL', `state.${method}() was called ${WHY_NOT[this.call]}.`);
  }
}
