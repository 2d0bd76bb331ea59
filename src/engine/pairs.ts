/** A record of a keyed stream. */
export type Pair<K = unknown, V = unknown> = readonly [K, V];
export type KeyOf<T> = T extends Pair<infer K> ? K : never;
export type ValueOf<T> = T extends Pair<unknown, infer V> ? V : never;
/** A pair of a join: the key of `T`, with a value from each side. */
export type Joined<T, Left, Right> = [KeyOf<T>, [Left, Right]];
