import { VALUE_BYTES_MAX } from '../base/limits.js';
import { expecting, hasMethods, wholeNumber } from '../base/options.js';
import { preview } from '../base/text.js';
import type { ByteWriter } from '../codec/bytes.js';
import { copyValue } from '../codec/copy.js';
import { decodeValue } from '../codec/decode.js';
import { writeValue } from '../codec/encode.js';
import { Unstorable } from '../codec/unstorable.js';
import { handled, MillpondError, messageOf } from '../errors.js';

/** Turns a value that the store cannot hold, such as a class instance, into one that it can, and back. */
export interface Codec<V, Stored = unknown> {
  encode(value: V): Stored;
  decode(stored: Stored): V;
}

/** A zod schema, or any other that follows the Standard Schema interface. */
export interface Schema<V> {
  readonly '~standard': {
    readonly types?: { readonly output: V } | undefined;
    validate(value: unknown): unknown;
  };
}

/** How a state's values are checked, stored and upgraded. */
export interface FormatOptions<V> {
  /** Every value must pass it, before it is committed and when it is read back. It checks, and changes nothing. */
  readonly schema?: Schema<V>;
  /** For values that the store cannot hold as they are, such as class instances. */
  readonly codec?: Codec<V>;
  /** Raise it when the values change their shape. 1 by default. */
  readonly schemaVersion?: number;
  /** Called once for each stored value when `schemaVersion` has risen. It gets the value as stored, before any codec. */
  migrate?(value: unknown, fromVersion: number): V;
}

export const formatOptionsShape = {
  schema: expecting<Schema<unknown>>('a zod schema', (value) =>
    hasMethods((value as Schema<unknown> | null)?.['~standard'], 'validate'),
  ).optional(),
  codec: expecting<Codec<unknown>>('an object with encode and decode', (value) =>
    hasMethods(value, 'encode', 'decode'),
  ).optional(),
  schemaVersion: wholeNumber('a whole number above 0', 1).optional(),
  migrate: expecting<FormatOptions<unknown>['migrate']>(
    'a function',
    (value) => typeof value === 'function',
  ).optional(),
};

interface Verdict {
  readonly value?: unknown;
  readonly issues?: readonly { message: string; path?: readonly (PropertyKey | { key: PropertyKey })[] }[];
}

/** The schema's output for the value. It throws `Unstorable` if the value fails. */
export function validate(schema: Schema<unknown>, value: unknown, isStored = false): unknown {
  const verdict = schema['~standard'].validate(value) as Verdict | Promise<Verdict> | undefined;
  if (verdict instanceof Promise) {
    handled(verdict);
    throw new Unstorable('has a schema that is asynchronous, or that threw', 'Use one that answers at once.');
  }
  const issue = verdict?.issues?.[0];
  if (!issue) return verdict?.value;
  const advice = isStored
    ? 'If the schema has changed, raise schemaVersion and give migrate.'
    : 'Mend the value or the schema.';
  const error = new Unstorable(`fails its schema (${issue.message})`, advice);
  for (const step of issue.path?.toReversed() ?? []) {
    const key = typeof step === 'object' ? step.key : step;
    Unstorable.within(error, typeof key === 'number' ? key : String(key));
  }
  throw error;
}

/** The way between one state's values and their bytes. Its methods throw what `explain` turns into a message. */
export class Format {
  readonly state: string;
  readonly options: FormatOptions<unknown>;
  readonly #schema: Schema<unknown> | undefined;
  readonly #codec: Codec<unknown> | undefined;

  constructor(state: string, options: FormatOptions<unknown> = {}) {
    this.state = state;
    this.options = options;
    this.#schema = options.schema;
    this.#codec = options.codec;
  }

  /** Whether values are stored as they are, unchecked. */
  get isPlain(): boolean {
    return !this.#codec && !this.#schema;
  }

  get schemaVersion(): number {
    return this.options.schemaVersion ?? 1;
  }

  write(out: ByteWriter, value: unknown): void {
    writeValue(out, this.stored(value), VALUE_BYTES_MAX);
  }

  /** The value as plain data. */
  stored(value: unknown): unknown {
    return this.#codec ? this.#codec.encode(value) : value;
  }

  read(buffer: Buffer, start: number, length: number): unknown {
    return this.revive(decodeValue(buffer, start, start + length));
  }

  revive(stored: unknown): unknown {
    const value = this.#codec ? this.#codec.decode(stored) : stored;
    if (this.#schema) this.check(value, true);
    return value;
  }

  copy(value: unknown): unknown {
    return this.#codec ? this.#codec.decode(copyValue(this.#codec.encode(value))) : copyValue(value);
  }

  check(value: unknown, isStored = false): void {
    if (this.#schema) validate(this.#schema, value, isStored);
  }

  explain(error: unknown, key: unknown, verb: 'stored' | 'read' | 'migrated' = 'stored'): unknown {
    if (error instanceof MillpondError) return error;
    const subject = `The value of key ${preview(key)} in state ${preview(this.state)}`;
    if (error instanceof Unstorable) return error.explain(subject, 'value', 'INVALID_VALUE', verb);
    const culprit = verb === 'migrated' ? 'migrate' : 'the codec';
    return new MillpondError(
      'USER_CODE_FAILED',
      `${subject} cannot be ${verb}, since ${culprit} failed: ${messageOf(error)}. Nothing stored has changed; mend the code.`,
      { cause: error },
    );
  }
}
