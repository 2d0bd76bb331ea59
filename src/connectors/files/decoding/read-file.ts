import { createReadStream } from 'node:fs';
import { KIB } from '../../../base/limits.js';
import { checkArgument } from '../../../base/options.js';
import { preview } from '../../../base/text.js';
import { MillpondError, messageOf, systemCode } from '../../../errors.js';
import { encodingSchema, markedEncoding, UTF8 } from '../../text/encodings.js';
import type { LinePosition } from '../../text/line-reader.js';
import { type Content, StreamContent } from '../content.js';
import { BadFile, badFileError, badLineError, doubtText } from './bad-input.js';
import type { TableHints } from './csv-header.js';
import type { Layout, Sink } from './formats.js';
import { checkIsText, gunzip, HEAD_BYTES, isGzip } from './packing.js';
import { readPiece, readTable } from './pieces.js';

const PIECE_BYTES = 256 * KIB;

export interface ReadOptions extends TableHints {
  /** `jsonl-text` gives the lines of JSON Lines that are not empty, unparsed. */
  readonly format: Layout['format'];
  readonly encoding?: string | undefined;
  /** Told once of each kind of doubt. */
  readonly onWarning?: ((message: string) => void) | undefined;
}

export interface NumberedRecords {
  readonly records: unknown[];
  /** The line on which each record starts, from 1. */
  readonly lines: number[];
  /** For CSV. */
  readonly delimiter: string | undefined;
}

/** The records of one file, or of stdin for `-`, decoded as a watched file's are. It rejects at the first bad one. */
export async function* readRecords(path: string, options: ReadOptions): AsyncGenerator<NumberedRecords> {
  checkArgument('The encoding', encodingSchema.optional(), options.encoding);
  const name = path === '-' ? 'stdin' : path;
  const raw = new StreamContent(() => (path === '-' ? process.stdin : createReadStream(path)));
  const unpacked = new StreamContent(() => gunzip(raw, 0));
  try {
    yield* recordsOf(isGzip(await raw.read(0, HEAD_BYTES)) ? unpacked : raw, name, options);
  } catch (error) {
    if (error instanceof BadFile) throw badFileError(name, error);
    if (!(error as NodeJS.ErrnoException).syscall) throw error;
    const code = systemCode(error) === 'ENOENT' ? 'NOT_FOUND' : 'SOURCE_FAILED';
    const message = `${preview(name)} cannot be read: ${messageOf(error)}. Check the file's path and permissions.`;
    throw new MillpondError(code, message, { object: name, cause: error });
  } finally {
    unpacked.close();
    raw.close();
  }
}

async function* recordsOf(content: Content, name: string, options: ReadOptions): AsyncGenerator<NumberedRecords> {
  const { format } = options;
  const input = { content, hasSettled: () => true };
  const head = await content.read(0, HEAD_BYTES);
  checkIsText(head);
  const encoding = markedEncoding(head) ?? options.encoding ?? UTF8.name;
  const told = new Set<string>();
  const warn: Sink['warn'] = (kind, line, problem) => {
    if (!told.has(kind)) options.onWarning?.(doubtText(name, line, problem));
    told.add(kind);
  };
  const table = format === 'csv' ? await readTable(input, encoding, options, { warn }) : undefined;
  if (format === 'csv' && !table) return;
  const chunks: NumberedRecords[] = [];
  const sink: Sink = {
    push(records, lineOf) {
      const lines = records.map((_, rank) => lineOf(rank));
      if (records.length > 0) chunks.push({ records, lines, delimiter: table?.delimiter });
    },
    warn,
    onBad(bad) {
      throw badLineError(name, bad);
    },
  };
  let from: { offset: number; position: LinePosition } = { offset: 0, position: { lines: 0 } };
  for (;;) {
    const piece = await readPiece(input, { format, encoding, table }, from, PIECE_BYTES, sink);
    if (!piece) return;
    yield* chunks.splice(0);
    from = { offset: from.offset + piece.bytes.length, position: piece.position };
  }
}
