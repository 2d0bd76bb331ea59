/** A record of a keyed stream. */
export type Pair<K = unknown, V = unknown> = readonly [K, V];
export type KeyOf<T> = T extends Pair<infer K> ? K : never;
export type ValueOf<T> = T extends Pair<unknown, infer V> ? V : never;
