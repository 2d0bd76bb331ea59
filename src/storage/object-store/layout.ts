/**
 * The names in a store's folder. A caller's names hold no dot, so none of these is the start of another kind.
 *
 *   pond.format                      marks the store, and is what the probe writes to
 *   pond.writer.<epoch>              a writer's claim
 *   pond.log.<log>.<index>           an entry or a filler
 *   pond.object.<name>.<epoch>-<n>   the nth object that this writer put
 */
import type { Listed } from './object-store.js';
import type { RetryingStore } from './retrying-store.js';

export const OWN_PREFIX = 'pond.';
export const FORMAT_NAME = `${OWN_PREFIX}format`;
export const WRITER_PREFIX = `${OWN_PREFIX}writer.`;
export const OBJECT_PREFIX = `${OWN_PREFIX}object.`;

export function logPrefix(log: string): string {
  return `${OWN_PREFIX}log.${log}.`;
}

export function isOwnName(name: string): boolean {
  return /^pond\.(format|(writer|log\.[^./]+)\.\d{16}|object\.[^./]+\.\d+-\d+)$/.test(name);
}

export interface Numbered extends Listed {
  readonly number: number;
}

/** The objects named `prefix` and a number under `below`, ascending. */
export async function listNumbered(
  store: RetryingStore,
  prefix: string,
  below = Number.POSITIVE_INFINITY,
): Promise<Numbered[]> {
  const found: Numbered[] = [];
  for await (const listed of store.list(prefix)) {
    if (!isOwnName(listed.name)) continue;
    const number = Number(listed.name.slice(prefix.length));
    if (number >= below) break;
    found.push({ ...listed, number });
  }
  return found;
}
