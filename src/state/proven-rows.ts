import { discrepancy, Tally } from '../checkpoint/digest.js';
import type { StateBackend } from './backend.js';
import type { KeyedState } from './keyed-state.js';

/**
 * A state's rows for a snapshot. It ends with an error unless they add up to what the commits have counted, since
 * clean-up goes on to delete the older copies of them.
 */
export async function* provenRows(state: KeyedState, backend: StateBackend): AsyncGenerator<Buffer> {
  const found = new Tally();
  const pages = state.table.copyOut();
  try {
    for (let step = await pages.next(); ; step = await pages.next()) {
      if (step.done) {
        const problem =
          discrepancy(state.name, state.table.tally, state.info) ?? discrepancy(state.name, found, step.value);
        if (problem) throw backend.distrust(problem);
        return;
      }
      found.addPuts(step.value);
      yield step.value;
    }
  } finally {
    await pages.return(found);
  }
}
