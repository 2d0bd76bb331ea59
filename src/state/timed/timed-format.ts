import type { ByteWriter } from '../../codec/bytes.js';
import { Format } from '../format.js';

/** A draft's value that has a codec or a schema. */
export class Formatted {
  readonly format: Format;
  readonly value: unknown;

  constructor(format: Format, value: unknown) {
    this.format = format;
    this.value = value;
  }
}

/** The format of a state whose rows each have their own. It reads them as they are stored. */
export class TimedFormat extends Format {
  override write(out: ByteWriter, value: unknown): void {
    if (value instanceof Formatted) value.format.write(out, value.value);
    else super.write(out, value);
  }

  override check(value: unknown): void {
    if (value instanceof Formatted) value.format.check(value.value);
  }

  override copy(value: unknown): unknown {
    return super.copy(value instanceof Formatted ? value.format.stored(value.value) : value);
  }

  override explain(error: unknown, key: unknown, verb?: 'stored' | 'read' | 'migrated'): unknown {
    return super.explain(error, Array.isArray(key) ? key[0] : key, verb);
  }
}
