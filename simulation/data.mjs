/** Keys and values that are easy to get wrong. The models know a key by its number and a value by its total. */
import { isDeepStrictEqual } from 'node:util';

const KEYS = ['a', 1, '1', 1n, [1, 'a'], { id: 1 }, '\ud83d', '\ude00', '', true, '__proto__'];
const EXTRAS = [
  -0,
  Number.NaN,
  undefined,
  2n ** 70n,
  new Date(5),
  new Map([[1, new Set(['\ud800'])]]),
  Int16Array.of(-1),
];

const READER_VERSION = 100;

export function keyOf(number) {
  return KEYS[number] ?? `key ${number}`;
}

export function numberOf(key) {
  if (typeof key === 'string' && key.startsWith('key ')) return Number(key.slice(4));
  return typeof key === 'object' ? KEYS.findIndex((each) => isDeepStrictEqual(each, key)) : KEYS.indexOf(key);
}

/** How code of this schema version stores a total. */
export function storedAs(version, total) {
  return { version, shifted: total + 1000 * version, extra: EXTRAS[total % EXTRAS.length] };
}

/** The total, or a text that no model expects if the value is not exactly what that version stores. */
export function totalOf(version, value) {
  if (value === undefined) return undefined;
  const total = value.shifted - 1000 * version;
  const extra = EXTRAS[total % EXTRAS.length];
  const isExact = value.version === version && (Object.is(value.extra, extra) || isDeepStrictEqual(value.extra, extra));
  return isExact ? total : `a wrong value (${value.version}, ${value.shifted}) for version ${version}`;
}

/** A value that is migrated twice, or not at all, no longer gives its total. */
export function formatOf(version) {
  return { schemaVersion: version, migrate: (value, from) => storedAs(version, totalOf(from, value)) };
}

/** One state of an open store, as a Map from key number to `{ total }`. A reader migrates it, in its own memory. */
export async function contentsOf(store, name, version = READER_VERSION) {
  const contents = new Map();
  if (store.readOnly && !store.stateNames.includes(name)) return contents;
  for await (const [key, value] of store.state(name, formatOf(version))) {
    contents.set(numberOf(key), { total: contents.has(numberOf(key)) ? 'twice' : totalOf(version, value) });
  }
  return contents;
}

export async function checkContents(process, store, name, contents, version) {
  const found = linesOf(await contentsOf(store, name, version)).join(' | ');
  const expected = linesOf(contents).join(' | ');
  process.check(found === expected, () => `state ${name} holds [${found}], and should hold [${expected}]`);
}

/** The order of the keys' bytes, by the tags of docs/format.md. */
export function compareKeys(a, b) {
  const rankOf = (key) =>
    Array.isArray(key) ? 5 : ['boolean', 'number', 'bigint', 'object', 'string'].indexOf(typeof key);
  const [first, second] = [keyOf(a), keyOf(b)];
  return rankOf(first) - rankOf(second) || (first < second ? -1 : Number(first > second));
}

/** In the order of the keys. */
export function linesOf(entries) {
  return [...entries].sort(([a], [b]) => compareKeys(a, b)).map(([key, { total }]) => `${key}=${total}`);
}

/** Lines in no set order, as one text to compare. */
export function sorted(lines) {
  return lines.toSorted().join(' | ');
}
