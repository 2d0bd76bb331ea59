import { RECORD_BYTES_MAX } from '../../../base/limits.js';
import { formatBytes, preview } from '../../../base/text.js';
import { asBuffer } from '../../../codec/bytes.js';
import { asPair, synchronous } from '../../../engine/step-errors.js';
import { MillpondError } from '../../../errors.js';
import { toJson } from '../../outputs/formats.js';
import { bytesOf, type Outgoing } from '../protocol/sender.js';

export interface Encoding {
  readonly keyEncoder?: unknown;
  readonly valueEncoder?: unknown;
}

export function encodePair(record: unknown, { keyEncoder, valueEncoder }: Encoding): Outgoing {
  const [key, value] = asPair(record);
  const encoded = { key: encode(key, keyEncoder, 'key'), value: encode(value, valueEncoder, 'value') };
  if (bytesOf(encoded) <= RECORD_BYTES_MAX) return encoded;
  throw new MillpondError('LIMIT_EXCEEDED', `A record may take ${formatBytes(RECORD_BYTES_MAX)} at most. Split it.`);
}

function encode(item: unknown, encoder: unknown, part: 'key' | 'value'): Buffer | null {
  if (item === null || item === undefined) return null;
  const encoded = synchronous(((encoder ?? plainForm) as (item: unknown) => unknown)(item));
  if (typeof encoded === 'string') return Buffer.from(encoded);
  // An encoder may use its buffer again, while this waits for its request.
  if (encoded instanceof Uint8Array) return encoder ? Buffer.from(encoded) : asBuffer(encoded);
  if (encoded === null) return null;
  throw new MillpondError(
    'INVALID_JOB',
    `Its ${part}Encoder gave ${preview(encoded)}. Return a string, a Uint8Array or null.`,
  );
}

function plainForm(item: unknown): string | Uint8Array {
  if (typeof item === 'string' || item instanceof Uint8Array) return item;
  return typeof item === 'number' || typeof item === 'bigint' ? String(item) : toJson(item);
}
