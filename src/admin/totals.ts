/** For adding up what the tasks of a cluster report. */
import type { StateInfo } from '../checkpoint/records.js';

export function sum<K extends string>(items: readonly Readonly<Record<K, number>>[], field: K): number {
  return items.reduce((total, item) => total + item[field], 0);
}

/** `undefined` if none has the field. */
export function highest<K extends string>(
  items: readonly { readonly [_ in K]?: number | undefined }[],
  field: K,
): number | undefined {
  const values = items.flatMap((item): number | never[] => item[field] ?? []);
  return values.length > 0 ? Math.max(...values) : undefined;
}

/** One for each name. Tasks upgrade a state one by one, so its schema version is the highest. */
export function sumShares(shares: readonly StateInfo[]): StateInfo[] {
  return [...new Set(shares.map(({ name }) => name))].map((name) => {
    const own = shares.filter((share) => share.name === name);
    return {
      ...own[0]!,
      keys: sum(own, 'keys'),
      bytes: sum(own, 'bytes'),
      schemaVersion: highest(own, 'schemaVersion')!,
    };
  });
}
