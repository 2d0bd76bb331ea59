import { BLOCK_BYTES_MAX, KIB, RECORD_BYTES_MAX } from '../base/limits.js';
import { formatBytes } from '../base/text.js';
import { ByteReader, ByteWriter, Malformed } from '../codec/bytes.js';
import { readSizedText, readValue } from '../codec/decode.js';
import { writeValue } from '../codec/encode.js';
import { Tag } from '../codec/tags.js';
import { writeSizedText } from '../codec/text.js';
import { Unstorable } from '../codec/unstorable.js';
import { MillpondError } from '../errors.js';
import type { RecordFormat } from './write-ahead-log.js';

const RUN_LENGTH_MAX = 36 * KIB;
const HAS_RECEIPT = 1;

/** Records of one source that are logged together, and so reach the same batch. */
export interface Block {
  readonly source: string;
  readonly count: number;
  /** The encoded records, end to end. */
  readonly bytes: Buffer;
  /** The sender's name for these records, and when they came. In the same entry, so that a crash keeps both or neither. */
  readonly receipt?: { readonly key: string; readonly time: number } | undefined;
}

/** flags u8 | source | count | key and time f64 (if it has a receipt) | records */
export const blockFormat: RecordFormat<Block> = {
  encode({ source, count, bytes, receipt }) {
    const head = new ByteWriter();
    head.byte(receipt ? HAS_RECEIPT : 0);
    writeSizedText(head, source);
    head.varint(count);
    if (receipt) {
      writeSizedText(head, receipt.key);
      head.float(receipt.time);
    }
    return [head.view(), bytes];
  },
  decode(bytes) {
    const reader = new ByteReader(bytes);
    const flags = reader.byte();
    if (flags > HAS_RECEIPT) throw new Malformed('a block in it has unknown flags');
    const [source, count] = [readSizedText(reader), reader.varint()];
    const receipt = flags === HAS_RECEIPT ? { key: readSizedText(reader), time: reader.float() } : undefined;
    return { source, count, receipt, bytes: bytes.subarray(reader.offset) };
  },
};

/** Encodes records as they arrive, so that later changes to them, or the strings they were cut from, are not kept. */
export class BlockBuilder {
  readonly #source: string;
  readonly #writer = new ByteWriter();
  #count = 0;

  constructor(source: string) {
    this.#source = source;
  }

  get bytes(): number {
    return this.#writer.length;
  }

  /** Adds all the records, or throws and adds none. */
  add(records: Iterable<unknown>): void {
    const start = this.#writer.length;
    let added = 0;
    try {
      const all = Array.isArray(records) ? records : undefined;
      for (let until = all ? endOfLines(all, 0) : 0; until > added + 1; until = endOfLines(all!, added)) {
        this.#writer.byte(Tag.lines);
        writeSizedText(this.#writer, all!.slice(added, until).join('\n'));
        added = until;
        this.#checkSize(start);
      }
      for (const record of added > 0 ? all!.slice(added) : records) {
        writeValue(this.#writer, record, RECORD_BYTES_MAX);
        added++;
        this.#checkSize(start);
      }
    } catch (error) {
      this.#writer.length = start;
      throw error instanceof Unstorable ? error.explain(`A record of ${this.#source}`, 'record', 'BAD_RECORD') : error;
    }
    this.#count += added;
  }

  build(): Block {
    // A copy of its own size: a slice would pin the writer's spare room, or a whole slab of Node's buffer pool.
    const bytes = Buffer.allocUnsafeSlow(this.bytes);
    bytes.set(this.#writer.view());
    return { source: this.#source, count: this.#count, bytes };
  }

  #checkSize(start: number): void {
    if (this.#writer.length - start <= BLOCK_BYTES_MAX) return;
    throw new MillpondError(
      'LIMIT_EXCEEDED',
      `The records that ${this.#source} stored in one go exceed the limit of ${formatBytes(BLOCK_BYTES_MAX)}. Store them in smaller groups.`,
    );
  }
}

/** Where a run of short strings without line feeds ends. Such a run is far quicker to write and read as one text. */
function endOfLines(records: readonly unknown[], from: number): number {
  let until = from;
  for (let room = RUN_LENGTH_MAX; until < records.length; until++) {
    const record = records[until];
    if (typeof record !== 'string' || record.length >= room || record.includes('\n')) break;
    room -= record.length + 1;
  }
  return until;
}

/** The records of the blocks, in chunks of about `chunkBytes`. */
export function* readBlocks(blocks: Iterable<Block>, chunkBytes: number): Generator<unknown[]> {
  let chunk: unknown[] = [];
  let room = chunkBytes;
  for (const { bytes } of blocks) {
    for (const reader = new ByteReader(bytes); reader.remaining > 0; ) {
      const start = reader.offset;
      if (bytes[start] !== Tag.lines) chunk.push(readValue(reader));
      else {
        reader.skip(1);
        const lines = readSizedText(reader).split('\n');
        chunk = chunk.length > 0 ? chunk.concat(lines) : lines;
      }
      room -= reader.offset - start;
      if (room > 0) continue;
      yield chunk;
      chunk = [];
      room = chunkBytes;
    }
  }
  if (chunk.length > 0) yield chunk;
}
