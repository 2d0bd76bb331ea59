import { expecting } from '../../../base/options.js';

/** By topic and partition, the first offset to read. A partition that is left out starts at its earliest. */
export type StartingOffsets =
  'earliest' | 'latest' | { readonly [topic: string]: { readonly [partition: number]: bigint | number } };

const isPlain = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
const isOffset = (value: unknown): boolean =>
  (typeof value === 'bigint' || typeof value === 'number') && value >= 0 && Number.isSafeInteger(Number(value));
const isOfTopic = (value: unknown): boolean =>
  isPlain(value) && Object.entries(value).every(([name, offset]) => /^(0|[1-9]\d*)$/.test(name) && isOffset(offset));

export const startingOffsetsSchema = expecting<StartingOffsets>(
  "'earliest', 'latest' or offsets by topic and partition, such as { orders: { 0: 42n } }",
  (value) => value === 'earliest' || value === 'latest' || (isPlain(value) && Object.values(value).every(isOfTopic)),
);
