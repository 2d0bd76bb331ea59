import * as z from 'zod';
import { MillpondError } from '../errors.js';
import type { Clock } from './clock.js';
import { NAME_LENGTH_MAX } from './limits.js';
import type { Logger } from './logger.js';
import { preview } from './text.js';
import type { Tuning } from './tuning.js';

/** A schema whose refusal reads "must be `expected`". */
export function expecting<T>(expected: string, test: (value: unknown) => boolean): z.ZodType<T> {
  return z.custom<T>(test, { error: `must be ${expected}` });
}

/** A schema of one of these words. */
export function oneOf<const T extends string>(...words: readonly T[]): z.ZodType<T> {
  const quoted = words.map((word) => `'${word}'`);
  const listed = [quoted.slice(0, -1).join(', '), quoted.at(-1)].filter(Boolean).join(' or ');
  return expecting(listed, (value) => words.includes(value as T));
}

export function hasMethods(value: unknown, ...methods: string[]): boolean {
  return methods.every((method) => typeof (value as Record<string, unknown> | undefined)?.[method] === 'function');
}

export function wholeNumber(expected: string, min: number, max = Number.MAX_SAFE_INTEGER): z.ZodType<number> {
  return expecting(
    expected,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  );
}

export const durationSchema = wholeNumber('a whole number of milliseconds above 0, such as seconds(1)', 1);
export const delaySchema = wholeNumber('a whole number of milliseconds, 0 or more', 0);
export const countSchema = wholeNumber('a whole number, 0 or more', 0);
export const flagSchema = expecting<boolean>('true or false', (value) => typeof value === 'boolean');
export const textSchema = expecting<string>(
  'a string that is not empty',
  (value) => typeof value === 'string' && !!value,
);
export const functionSchema = expecting<unknown>('a function', (value) => typeof value === 'function');
export const clockSchema = expecting<Clock>('a clock, such as a ManualClock', (value) =>
  hasMethods(value, 'now', 'schedule'),
);
export const loggerSchema = expecting<Logger>('a logger with debug, info, warn and error, such as pino()', (value) =>
  hasMethods(value, 'debug', 'info', 'warn', 'error'),
);
export const nameSchema = expecting<string>(
  `1 to ${NAME_LENGTH_MAX} characters of text without control characters`,
  (value) => typeof value === 'string' && value.length <= NAME_LENGTH_MAX && /^[^\p{Cc}\p{Cs}]+$/u.test(value),
);

const internals = new WeakSet<z.ZodType>();
const secrets = new WeakSet<z.ZodType>();

/** An option for the simulation and the tests. It is accepted, and never offered to users. */
export function internalOption<T extends object>(): z.ZodType<T | undefined> {
  const schema = expecting<T>('an object', (value) => typeof value === 'object').optional();
  internals.add(schema);
  return schema;
}

export const tuningSchema = internalOption<Partial<Tuning>>();

/** Marks an option that may hold a secret, so that its refusal does not show it. Apply it last. */
export function secret<Schema extends z.ZodType>(schema: Schema): Schema {
  const marked = schema.clone();
  secrets.add(marked);
  return marked;
}

/** Checks one argument. `what` names it for the user, as in "The port of socketTextStream()". */
export function checkArgument<T>(what: string, schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const found = secrets.has(schema) ? '' : `, but is ${preview(value)}`;
  throw new MillpondError('INVALID_ARGUMENT', `${what} ${result.error.issues[0]!.message}${found}.`);
}

/** Checks an options object, and names the first option that is unknown or wrong. */
export function checkOptions<Shape extends Record<string, z.ZodType>>(
  owner: string,
  shape: Shape,
  options: unknown = {},
): z.output<z.ZodObject<Shape>> {
  const known = Object.keys(shape).filter((name) => !internals.has(shape[name]!));
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    const found = Object.values(shape).some((schema) => secrets.has(schema)) ? '' : `, but are ${preview(options)}`;
    throw new MillpondError(
      'INVALID_ARGUMENT',
      `The options of ${owner} must be an object such as { ${known[0]}: ... }${found}.`,
    );
  }
  const unknown = Object.keys(options).find((name) => !Object.hasOwn(shape, name));
  if (unknown !== undefined) {
    throw new MillpondError(
      'INVALID_ARGUMENT',
      `${owner} has no option ${preview(unknown)}. Use one of: ${known.join(', ')}.`,
    );
  }
  const checked = Object.entries(shape).map(([name, schema]) => [
    name,
    checkArgument(`The option ${name} of ${owner}`, schema, (options as Record<string, unknown>)[name]),
  ]);
  return Object.fromEntries(checked.filter(([, value]) => value !== undefined));
}
