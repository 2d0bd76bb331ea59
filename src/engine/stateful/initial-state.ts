import { preview } from '../../base/text.js';
import type { Pair } from '../pairs.js';
import type { Batch, Step } from '../step.js';
import { asPair, stepFailure } from '../step-errors.js';

const KEYS_BETWEEN_PAUSES = 4096;

/** Loads `pairs` if the step's state is new. `time` is what their timeouts count from. */
export async function seed(
  batch: Batch,
  step: Step,
  name: string,
  pairs: Iterable<Pair> | undefined,
  time = batch.time,
): Promise<void> {
  if (pairs === undefined || !batch.seeds(step)) return;
  const state = batch.stateOf(step);
  let count = 0;
  for (const pair of pairs) {
    try {
      const [key, value] = asPair(pair);
      if (batch.task?.owns(key) === false) continue;
      const draft = state.open(key);
      // A copy, so that a change in place reaches neither the user's object nor another key that shares it.
      state.set(draft, state.copy(key, value));
      state.setTime(draft, time);
    } catch (error) {
      throw stepFailure(name, `on ${preview(pair)} of its initialState`, error);
    }
    if (++count % KEYS_BETWEEN_PAUSES === 0) await batch.pause();
  }
}
