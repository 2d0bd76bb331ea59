import { preview } from '../base/text.js';
import type { StateInfo } from '../checkpoint/records.js';
import { Op, RowReader, RowWriter } from '../checkpoint/rows.js';
import { ByteWriter } from '../codec/bytes.js';
import { decodeValue } from '../codec/decode.js';
import { decodeKey } from '../codec/key.js';
import { Unstorable } from '../codec/unstorable.js';
import { MillpondError } from '../errors.js';
import type { Format } from './format.js';

/** Rows in the new format, and by how much they have grown. */
export interface Migrated {
  readonly rows: Buffer;
  readonly bytes: number;
}

/** Whether the stored state is behind `format`. It throws if the two cannot be joined. */
export function needsUpgrade(
  location: string,
  stored: Pick<StateInfo, 'name' | 'schemaVersion' | 'keys'>,
  format: Format,
): boolean {
  const [from, to] = [stored.schemaVersion, format.schemaVersion];
  const problem = `The state ${preview(stored.name)} in ${location} is at schemaVersion ${from}, and this code`;
  if (to < from) {
    throw new MillpondError(
      'STATE_MISMATCH',
      `${problem} is older, at ${to}. Run the newer code, or restore a savepoint from before the upgrade.`,
    );
  }
  if (to > from && stored.keys > 0 && !format.options.migrate) {
    throw new MillpondError('STATE_MISMATCH', `${problem} is at ${to}. Give it migrate(value, fromVersion).`);
  }
  return to > from;
}

export function migrateValue(old: unknown, key: unknown, format: Format, fromVersion: number): unknown {
  try {
    const value = format.options.migrate!(old, fromVersion);
    // A forgotten `return` would otherwise empty every value.
    if (value === undefined && old !== undefined)
      throw new Unstorable('became undefined', 'Make migrate return the new value.');
    if (value instanceof Promise) throw new Unstorable('became a promise', 'Make migrate synchronous.');
    format.check(value);
    return value;
  } catch (error) {
    throw format.explain(error, key, 'migrated');
  }
}

/** The rows of a scan's page with their values migrated. They keep their times. */
export function migratePage(page: Buffer, format: Format, fromVersion: number): Migrated {
  const out = new RowWriter();
  const encoded = new ByteWriter();
  let bytes = 0;
  for (const row = new RowReader(page); row.next(); ) {
    encoded.length = 0;
    const key = decodeKey(page, row.keyStart, row.keyStart + row.keyLength);
    const value = migrateValue(
      decodeValue(page, row.valueStart, row.valueStart + row.valueLength),
      key,
      format,
      fromVersion,
    );
    try {
      format.write(encoded, value);
    } catch (error) {
      throw format.explain(error, key, 'migrated');
    }
    out.begin(Op.put, page, row.keyStart, row.keyLength);
    out.value(encoded.buffer, 0, encoded.length);
    out.end(row.time, row.timeout);
    bytes += encoded.length - row.valueLength;
  }
  return { rows: out.take(), bytes };
}
