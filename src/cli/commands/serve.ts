import { deferred } from '../../base/async.js';
import { openStore } from '../../state/library/open-store.js';
import { listen, serveOn } from '../http.js';
import { parseLocation } from '../location.js';
import { createLogger } from '../logger.js';
import { onStopSignals } from '../signals.js';

/** How often it asks whether another writer has taken over, which it would otherwise learn only from a commit. */
const WRITER_CHECK_MS = 10_000;

export interface ServeFlags {
  readonly http: string;
  readonly stateBackend?: 'memory' | 'leveldb';
}

export async function serve(location: string, { http, stateBackend }: ServeFlags): Promise<void> {
  const storage = parseLocation(location);
  const stopAsked = deferred();
  onStopSignals(
    () => stopAsked.resolve(),
    () => process.exit(1),
  );
  const [logger, server] = await Promise.all([createLogger(), listen(http)]);
  const opening = openStore(storage, { logger, stateBackend });
  serveOn(server, opening, logger);
  const store = await opening;
  logger.info({ version: store.version }, `Serving ${storage.location} at version ${store.version}.`);
  setInterval(() => store.checkWriter().catch(() => {}), WRITER_CHECK_MS);
  try {
    await Promise.race([stopAsked.promise, store.failed]);
  } finally {
    await server.close();
    await store.close();
  }
}
