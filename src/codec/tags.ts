/** The first byte of an encoded value. These numbers are stored: add to them, and never change one. */
export const Tag = {
  undefined: 0,
  null: 1,
  false: 2,
  true: 3,
  natural: 4,
  negative: 5,
  float: 6,
  nan: 7,
  string: 8,
  bigint: 9,
  date: 10,
  array: 11,
  hole: 12,
  object: 13,
  bareObject: 14,
  map: 15,
  set: 16,
  binary: 17,
  /** Only as a whole key: the text follows without a size, so that keys with one prefix sort together. */
  stringKey: 18,
  /** Likewise: the items follow without a count. */
  arrayKey: 19,
  /** Only in a block of records: several strings, joined by line feeds. */
  lines: 20,
} as const;

/** The byte after `Tag.binary` is a position in this list. */
export const BINARY_TYPES = [
  'Buffer',
  'ArrayBuffer',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int8Array',
  'Uint16Array',
  'Int16Array',
  'Uint32Array',
  'Int32Array',
  'Float32Array',
  'Float64Array',
  'BigUint64Array',
  'BigInt64Array',
] as const;

export type BinaryType = (typeof BINARY_TYPES)[number];
