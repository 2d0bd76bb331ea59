type NumberArray = Int32Array | Float64Array | Uint8Array;

/** `array` if it holds `length` items, or else a longer copy whose new items are `fill`. */
export function withRoom<T extends NumberArray>(array: T, length: number, fill = 0): T {
  if (length <= array.length) return array;
  const grown = new (array.constructor as new (length: number) => T)(Math.max(length, Math.ceil(array.length * 1.5)));
  grown.set(array);
  if (fill !== 0) grown.fill(fill, array.length);
  return grown;
}
