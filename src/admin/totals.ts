/** For adding up what the tasks of a cluster report. */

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
