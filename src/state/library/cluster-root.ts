import { decodeValue } from '../../codec/decode.js';
import { MillpondError } from '../../errors.js';
import type { Store } from '../store.js';

/**
 * A cluster's own store only lists its tasks, so it would look empty, and no task would see what was written there.
 * This is all that the library reads of a job's record.
 */
export function refuseClusterRoot({ location, catalog }: Store): void {
  const job = catalog.job && (decodeValue(catalog.job) as { readonly cluster?: unknown });
  if (job?.cluster === undefined) return;
  throw new MillpondError(
    'STATE_MISMATCH',
    `${location} holds a cluster, whose state lies in its tasks. Use \`millpond inspect\` and \`millpond state dump\`, \`get\` or \`import\` (millpond/admin in code), or run a member with --http.`,
  );
}
