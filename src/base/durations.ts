import { checkArgument, expecting } from './options.js';

const amountSchema = expecting<number>('a number, 0 or more', (value) => Number.isFinite(value) && Number(value) >= 0);

function toMs(unit: string, amount: number, unitMs: number): number {
  return Math.round(checkArgument(`The argument of ${unit}()`, amountSchema, amount) * unitMs);
}

/** `amount` seconds, in milliseconds. */
export function seconds(amount: number): number {
  return toMs('seconds', amount, 1000);
}

/** `amount` minutes, in milliseconds. */
export function minutes(amount: number): number {
  return toMs('minutes', amount, 60_000);
}

/** `amount` hours, in milliseconds. */
export function hours(amount: number): number {
  return toMs('hours', amount, 3_600_000);
}
