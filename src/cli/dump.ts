import { systemClock } from '../base/clock.js';
import { quietLogger } from '../base/logger.js';
import { toTaggedJson } from '../codec/tagged-json.js';
import { Store } from '../state/store.js';
import { eachPage } from '../state/table.js';
import { parseLocation } from './location.js';
import { endQuietlyOnClosedPipe, writeLines } from './terminal.js';

export async function dump(location: string, name: string): Promise<void> {
  endQuietlyOnClosedPipe();
  const store = await Store.open(parseLocation(location), { readOnly: true, clock: systemClock, logger: quietLogger });
  try {
    for await (const page of eachPage(store.existingState(name).entries())) {
      await writeLines(page.map(([key, value]) => `{"key":${toTaggedJson(key)},"value":${toTaggedJson(value)}}`));
    }
  } finally {
    await store.close();
  }
}
