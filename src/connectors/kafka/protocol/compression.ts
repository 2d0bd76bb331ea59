import { lazily } from '../../../base/lazy.js';
import { asBuffer } from '../../../codec/bytes.js';
import { kafkaClient } from './client.js';

const fzstd = lazily<typeof import('fzstd')>('fzstd', {
  of: 'A Kafka topic that is compressed with zstd',
  install: 'fzstd@0.1.1',
});

const SNAPPY = 2;
const ZSTD = 4;
const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;

/** The records of a batch. `codec` is the number in its attributes. */
export function decompress(codec: number, bytes: Buffer): Buffer {
  if (codec === 0) return bytes;
  const algorithm = kafkaClient().compressionsAlgorithmsByBitmask[codec];
  if (!algorithm) throw new Error(`its compression, number ${codec}, is unknown`);
  // Node 20 has no zstd.
  if (codec === ZSTD && !algorithm.available) return asBuffer(fzstd().decompress(bytes));
  if (codec !== SNAPPY || !XERIAL_MAGIC.equals(bytes.subarray(0, XERIAL_MAGIC.length))) {
    return algorithm.decompressSync(bytes);
  }
  // Java writes snappy as blocks, each behind its length. The client knows only the bare form of librdkafka.
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length; ) {
    const end = at + 4 + bytes.readUInt32BE(at);
    blocks.push(algorithm.decompressSync(bytes.subarray(at + 4, end)));
    at = end;
  }
  return Buffer.concat(blocks);
}
