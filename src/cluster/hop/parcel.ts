/**
 * A parcel is some records of one batch of one task, for one task behind the hop. In the topic it is, in our envelope:
 *
 *   sender (sized text) | sequence varint | batch time f64 | the records, as in a block
 */
import { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { readSizedText } from '../../codec/decode.js';
import { writeSizedText } from '../../codec/text.js';
import { hasCode, MillpondError } from '../../errors.js';
import { seal, unseal } from '../../wal/envelope.js';
import type { Partition } from '../broker.js';

export interface Parcel {
  readonly sender: string;
  /** From 1, for each pair of tasks. */
  readonly sequence: number;
  readonly time: number;
  readonly records: Uint8Array;
}

export function encodeParcel({ topic, partition }: Partition, { sender, sequence, time, records }: Parcel): Buffer {
  const head = new ByteWriter();
  writeSizedText(head, sender);
  head.varint(sequence);
  head.float(time);
  return seal(`${topic}/${partition}`, [head.view(), records]);
}

export function decodeParcel({ topic, partition }: Partition, bytes: Uint8Array | null): Parcel {
  const where = `${topic} partition ${partition}`;
  try {
    return unseal(`${topic}/${partition}`, bytes ?? new Uint8Array(), where, (payload) => {
      const reader = new ByteReader(payload);
      const [sender, sequence, time] = [readSizedText(reader), reader.varint(), reader.float()];
      return { sender, sequence, time, records: payload.subarray(reader.offset) };
    });
  } catch (cause) {
    if (!hasCode(cause, 'DAMAGED')) throw cause;
    throw new MillpondError('SOURCE_FAILED', `${where} holds a record that no task sent.`, { cause });
  }
}
