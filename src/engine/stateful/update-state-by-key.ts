import { preview } from '../../base/text.js';
import { NONE } from '../../checkpoint/rows.js';
import { KeyMap } from '../../codec/key-map.js';
import { NEVER, UNSTAMPED } from '../../state/deadlines.js';
import { KEYED } from '../../state/store.js';
import { eachPage } from '../../state/table.js';
import { stateView } from '../records.js';
import { inChunks } from '../stateless/operators.js';
import type { Batch, Outlet, Step, StepRun } from '../step.js';
import { asPair, recordFailure, stepFailure, synchronous } from '../step-errors.js';
import { seed } from './initial-state.js';
import type { StateOptions } from './options.js';

/** Called once a batch for every key that has state or records. Returning `undefined` deletes the key. */
export type UpdateFunction<K, V, S> = (values: V[], previous: S | undefined, key: K, time: number) => S | undefined;

type Fn = UpdateFunction<unknown, unknown, unknown>;

export function updateStateByKeyStep(parent: Step, fn: Fn, options: StateOptions<unknown, unknown>): Step {
  const step: Step = {
    operator: 'updateStateByKey',
    parents: [parent],
    name: options.name,
    keeps: KEYED,
    adopts: 'values',
    format: options,
    begin: (batch, name, out) => ({
      start: () => seed(batch, step, name, options.initialState),
      ...updateRun(step, fn, options.timeout ?? NEVER, batch, name, out),
    }),
  };
  return step;
}

function updateRun(step: Step, fn: Fn, timeout: number, batch: Batch, name: string, out: Outlet): StepRun {
  const state = batch.stateOf(step);
  const keys = new KeyMap<unknown>();
  /** By the key's number. A group is taken out when its key is updated. */
  const groups: (unknown[] | undefined)[] = [];

  const update = (key: unknown, values: unknown[]): void => {
    const draft = state.open(key);
    const deadline = state.deadline(draft, timeout);
    if (values.length > 0 || deadline === UNSTAMPED) {
      // Without a timeout no time is kept, so that a key whose value stays the same is not written.
      state.setTime(draft, deadline === NEVER ? NONE : batch.time);
    } else if (deadline < batch.completeUntil) {
      state.remove(draft);
      batch.counters.timeouts++;
      return;
    } else if (deadline < batch.time) batch.holdExpiry();
    const next = synchronous(fn(values, state.get(draft), key, batch.time));
    if (next === undefined) state.remove(draft);
    else state.set(draft, next);
  };

  const updateKey = (key: unknown, rank: number): void => {
    const values = rank < 0 ? [] : groups[rank]!;
    if (rank >= 0) groups[rank] = undefined;
    try {
      update(key, values);
    } catch (error) {
      throw stepFailure(name, `on the key ${preview(key)} with the values ${preview(values)}`, error);
    }
  };

  return {
    push(records) {
      for (const record of records) {
        try {
          const pair = asPair(record);
          const rank = keys.add(pair[0]);
          if (rank === groups.length) groups.push([pair[1]]);
          else groups[rank]!.push(pair[1]);
        } catch (error) {
          throw recordFailure(name, record, error);
        }
      }
    },
    async finish() {
      for await (const page of eachPage(state.keys())) {
        await state.readAhead(() => page.map(([key]) => key));
        for (const [key] of page) updateKey(key, keys.find(key));
        await batch.pause();
      }
      for (const ranks of inChunks(groups.length, (rank) => rank)) {
        const fresh = ranks.filter((rank) => groups[rank]);
        await state.readAhead(() => fresh.map((rank) => keys.keys[rank]));
        for (const rank of fresh) updateKey(keys.keys[rank], rank);
        await batch.pause();
      }
      await out.pushView(stateView(state));
    },
  };
}
