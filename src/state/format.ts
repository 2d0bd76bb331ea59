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
  /** Every value must pass it before it is committed. */
  readonly schema?: Schema<V>;
  readonly codec?: Codec<V>;
  /** Raise it when the values change their shape. 1 by default. */
  readonly schemaVersion?: number;
  /** Called once for each stored value when `schemaVersion` has risen. It gets the value as stored, before any codec. */
  migrate?(value: unknown, fromVersion: number): V;
}
