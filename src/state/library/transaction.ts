import { types } from 'node:util';
import { handled, MillpondError } from '../../errors.js';
import type { Prepared, Store } from '../store.js';

/** One call of `store.transaction`, from its first read until its changes are captured or undone. */
export class Transaction {
  readonly #store: Store;
  #misuse: MillpondError | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Calls `work`, and then `beforeCommit`, and encodes their changes. If it throws, they have been undone. */
  run<T>(work: () => T, beforeCommit: () => void): { result: T; prepared: Prepared } {
    if (types.isAsyncFunction(work)) throw asyncError();
    const store = this.#store;
    for (const state of store.states) state.beginTransaction();
    try {
      const result = work();
      if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') {
        if (result instanceof Promise) handled(result);
        throw this.#misuse ?? asyncError();
      }
      if (this.#misuse) throw this.#misuse;
      beforeCommit();
      // Half of another caller's change must not become durable, so one that this has built on comes along whole.
      const isPartial = ![...store.states].some((state) => state.isEntangled);
      return { result, prepared: store.prepare(isPartial) };
    } catch (error) {
      this.undo();
      throw error;
    }
  }

  undo(): void {
    for (const state of this.#store.states) state.undo();
  }

  /** Fails the transaction, also if its function does not look at the promise that this returns. */
  refuse(method: string): Promise<never> {
    this.#misuse ??= new MillpondError(
      'INVALID_CALL',
      `${method} was called inside a transaction, which commits by itself when its function returns. Call it afterwards, or throw to undo the transaction.`,
    );
    return handled(Promise.reject(this.#misuse));
  }
}

function asyncError(): MillpondError {
  return new MillpondError(
    'INVALID_ARGUMENT',
    'The function of transaction() must be synchronous, or other callers could come between its reads and its writes. Await what you need first, and then call transaction(). Nothing was committed.',
  );
}
