import { preview } from '../../base/text.js';
import { NONE } from '../../checkpoint/rows.js';
import { copyRecord } from '../../codec/copy-record.js';
import { KeyMap } from '../../codec/key-map.js';
import { CallJournal } from '../../state/call-journal.js';
import { NEVER, UNSTAMPED } from '../../state/deadlines.js';
import type { Draft } from '../../state/drafts.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { KEYED } from '../../state/store.js';
import { eachPage } from '../../state/table.js';
import { isRecordsFault } from '../failures/dead-letters.js';
import { KeyOrigins } from '../failures/key-origins.js';
import { type Marks, originAt } from '../marks.js';
import { stateView } from '../records.js';
import { inChunks } from '../stateless/operators.js';
import type { Batch, Outlet, Step, StepRun } from '../step.js';
import { asPair, stepFailure, synchronous } from '../step-errors.js';
import { seed } from './initial-state.js';
import type { StateOptions } from './options.js';

/** Called once a batch for every key that has state or records. Returning `undefined` deletes the key. */
export type UpdateFunction<K, V, S> = (values: V[], previous: S | undefined, key: K, time: number) => S | undefined;

/** No string of this length is too large for a key. */
const SURE_KEY_LENGTH = 65_536;
const NO_ERROR = Symbol('no error');

type Fn = UpdateFunction<unknown, unknown, unknown>;

export function updateStateByKeyStep(parent: Step, fn: Fn, options: StateOptions<unknown, unknown>): Step {
  const step: Step = {
    operator: 'updateStateByKey',
    parents: [parent],
    name: options.name,
    keeps: KEYED,
    adopts: 'values',
    format: options,
    begin: (batch, name, out) =>
      Object.assign(new UpdateRun(batch.stateOf(step), fn, options.timeout ?? NEVER, batch, name, out), {
        start: () => seed(batch, step, name, options.initialState),
      }),
  };
  return step;
}

class UpdateRun implements StepRun {
  readonly #fn: Fn;
  readonly #timeout: number;
  readonly #batch: Batch;
  readonly #name: string;
  readonly #out: Outlet;
  readonly #state: KeyedState;
  readonly #journal: CallJournal | undefined;
  readonly #keys = new KeyMap<unknown>();
  /** By the key's number. A group is taken out when its key is updated. */
  readonly #groups: (unknown[] | undefined)[] = [];
  readonly #origins: KeyOrigins;

  constructor(state: KeyedState, fn: Fn, timeout: number, batch: Batch, name: string, out: Outlet) {
    this.#fn = fn;
    this.#timeout = timeout;
    this.#batch = batch;
    this.#name = name;
    this.#out = out;
    this.#state = state;
    this.#journal = out.catches ? new CallJournal(state) : undefined;
    this.#origins = new KeyOrigins(out.catches);
  }

  push(records: readonly unknown[], _side: number, marks?: Marks): void {
    const groups = this.#groups;
    const ranks = this.#origins.ofChunk(marks, records.length);
    for (let at = 0; at < records.length; at++) {
      try {
        const [key, value] = asPair(records[at]);
        if (typeof key === 'string' ? key.length > SURE_KEY_LENGTH : typeof key !== 'number') this.#checkKey(key);
        const rank = this.#keys.add(key);
        if (rank === groups.length) groups.push([value]);
        else groups[rank]!.push(value);
        if (ranks) ranks[at] = rank + 1;
      } catch (error) {
        this.#out.reject({ record: records[at], error, origin: originAt(marks, at) });
      }
    }
  }

  async finish(): Promise<void> {
    const [state, keys, groups, batch] = [this.#state, this.#keys, this.#groups, this.#batch];
    for await (const page of eachPage(state.keys())) {
      await state.readAhead(() => page.map(([key]) => key));
      for (const [key] of page) this.#updateKey(key, keys.find(key));
      await batch.pause();
    }
    for (const ranks of inChunks(groups.length, (rank) => rank)) {
      const fresh = ranks.filter((rank) => groups[rank]);
      await state.readAhead(() => fresh.map((rank) => keys.keys[rank]));
      for (const rank of fresh) this.#updateKey(keys.keys[rank], rank);
      await batch.pause();
    }
    // In the order of their arrival, since that of the keys above differs from one start to the next.
    for (const failure of this.#origins.located()) this.#out.reject(failure);
    await this.#out.pushView(stateView(state));
  }

  /** The key map checks objects itself. */
  #checkKey(key: unknown): void {
    if (typeof key === 'object' && key !== null) return;
    this.#state.queue(key);
    this.#state.clearQueue();
  }

  #updateKey(key: unknown, rank: number): void {
    const values = rank < 0 ? [] : this.#groups[rank]!;
    if (rank >= 0) this.#groups[rank] = undefined;
    const failure = this.#try(key, values, true);
    if (!failure) return;
    const input = `on the key ${preview(key)} with the values ${preview(values)}`;
    // With no value to blame, it would fail in every batch.
    if (values.length === 0) throw stepFailure(this.#name, input, failure.error);
    if (!this.#journal || !isRecordsFault(failure.error)) {
      const origin = this.#origins.firstOf(rank);
      const first = origin && values.length > 1 ? ', the first of them' : '';
      this.#out.reject({ ...failure, record: [key, values], origin, input: input + first });
      return;
    }
    const bad = this.#findBad(key, values, 0, values.length, failure.error, new Map());
    const good = values.filter((_, at) => !bad.has(at));
    // If they fail only together, all are given up.
    const again = good.length > 0 && this.#try(key, good, true);
    for (const [at, value] of values.entries()) {
      const error = bad.has(at) ? bad.get(at) : again ? again.error : NO_ERROR;
      if (error !== NO_ERROR) this.#origins.note(rank, at, { record: [key, value], error });
    }
    if ((again || good.length === 0) && this.#state.peek(key, false)) this.#updateKey(key, -1);
  }

  /** Adds to `bad` those of these values, which have failed together, that fail alone. */
  #findBad(key: unknown, values: unknown[], from: number, until: number, error: unknown, bad: Map<number, unknown>) {
    if (until - from === 1) return bad.set(from, error);
    const middle = (from + until) >>> 1;
    for (const [start, end] of [
      [from, middle],
      [middle, until],
    ] as const) {
      const failure = this.#try(key, values.slice(start, end), false);
      if (failure) this.#findBad(key, values, start, end, failure.error, bad);
    }
    return bad;
  }

  /** With dead letters, the call is undone if it fails, and unless it `counts`. */
  #try(key: unknown, values: unknown[], counts: boolean): { readonly error: unknown } | undefined {
    const journal = this.#journal;
    try {
      const draft = this.#state.open(key);
      journal?.note(draft);
      this.#update(key, draft, journal ? values.map((value) => copyRecord(value)) : values);
      journal?.check();
      if (counts) journal?.end();
      else journal!.undo();
      return undefined;
    } catch (error) {
      journal?.undo();
      return { error };
    }
  }

  #update(key: unknown, draft: Draft, values: unknown[]): void {
    const [state, batch] = [this.#state, this.#batch];
    const deadline = state.deadline(draft, this.#timeout);
    if (values.length > 0 || deadline === UNSTAMPED) {
      // Without a timeout no time is kept, so that a key whose value stays the same is not written.
      state.setTime(draft, deadline === NEVER ? NONE : batch.time);
    } else if (deadline < batch.completeUntil) {
      state.remove(draft);
      batch.counters.timeouts++;
      return;
    } else if (deadline < batch.time) batch.holdExpiry();
    const next = synchronous(this.#fn(values, state.get(draft), key, batch.time));
    if (next === undefined) state.remove(draft);
    else state.set(draft, next);
  }
}
