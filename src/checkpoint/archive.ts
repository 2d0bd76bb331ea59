import type { z } from 'zod';
import { readAhead } from '../base/async.js';
import { randomId, type Tuning, tuned } from '../base/tuning.js';
import { encodeValue } from '../codec/encode.js';
import { damaged, MillpondError } from '../errors.js';
import { openStorage } from '../storage/guard.js';
import type { OpenStorage, Storage, StorageLog } from '../storage/storage.js';
import { type Block, blockFormat } from '../wal/block.js';
import { seal, unseal } from '../wal/envelope.js';
import { WriteAheadLog } from '../wal/write-ahead-log.js';
import { names } from './names.js';
import { decodeChecked, type LogRecord, recordFormat, rootSchema } from './records.js';
import { decodePieces, encodePieces, type Piece } from './rows.js';

const OBJECTS_READ_AHEAD = 4;

/** An open location, seen as checksummed objects and logs that belong to one store. */
export class Archive {
  readonly location: string;
  readonly storage: OpenStorage;
  readonly readOnly: boolean;
  readonly id: string;
  readonly tuning: Tuning;
  #commits: WriteAheadLog<LogRecord> | undefined;
  #received: WriteAheadLog<Block> | undefined;
  #logs: Partial<Record<LogName, StorageLog>>;

  private constructor(location: string, storage: OpenStorage, readOnly: boolean, root: Root, tuning: Tuning) {
    this.tuning = tuning;
    this.location = location;
    this.storage = storage;
    this.readOnly = readOnly;
    this.id = root.id;
    this.#logs = root.logs;
  }

  /** A writer creates the store if the location is empty. A reader gets `NOT_FOUND`. */
  static async open(place: Storage, readOnly: boolean, tuning = tuned()): Promise<Archive> {
    const storage = await openStorage(place, readOnly);
    try {
      return new Archive(
        place.location,
        storage,
        readOnly,
        await openRoot(place.location, storage, readOnly, tuning),
        tuning,
      );
    } catch (error) {
      await storage.close().catch(() => {});
      throw error;
    }
  }

  /** A reader gets the log as it is now, on each call. */
  async commitLog(): Promise<WriteAheadLog<LogRecord>> {
    if (this.readOnly) this.#commits = undefined;
    this.#commits ??= new WriteAheadLog(await this.#openLog('commits'), `${this.id}/commits`, recordFormat);
    return this.#commits;
  }

  async receivedLog(): Promise<WriteAheadLog<Block>> {
    if (this.readOnly) this.#received = undefined;
    this.#received ??= new WriteAheadLog(await this.#openLog('received'), `${this.id}/received`, blockFormat);
    return this.#received;
  }

  putValue(name: string, value: unknown): Promise<void> {
    return this.storage.put(name, seal(`${this.id}/${name}`, [encodeValue(value)]));
  }

  getValue<T>(name: string, schema: z.ZodType<T>): Promise<T> {
    return this.#get(name, (payload) => decodeChecked(schema, payload));
  }

  putPieces(name: string, pieces: readonly Piece[]): Promise<void> {
    return this.storage.put(name, seal(`${this.id}/${name}`, encodePieces(pieces)));
  }

  /** The pieces of these objects, in order. */
  async *getPieces(objects: readonly string[]): AsyncGenerator<Piece> {
    for await (const pieces of readAhead(objects, OBJECTS_READ_AHEAD, (name) => this.#get(name, decodePieces))) {
      yield* pieces;
    }
  }

  async #openLog(name: LogName): Promise<StorageLog> {
    return this.#logs[name] ?? this.storage.openLog(name);
  }

  async #get<T>(name: string, parse: (payload: Buffer) => T): Promise<T> {
    const bytes = await this.storage.get(name);
    if (!bytes) throw damaged(this.storage.describe(name), 'it is missing');
    return unseal(`${this.id}/${name}`, bytes, this.storage.describe(name), parse);
  }
}

type LogName = 'commits' | 'received';

interface Root {
  readonly id: string;
  /** The logs that a writer has opened, which it may do only once. */
  readonly logs: Partial<Record<LogName, StorageLog>>;
}

/** The root is read before all else, so that a newer format is refused untouched. */
async function openRoot(location: string, storage: OpenStorage, readOnly: boolean, tuning: Tuning): Promise<Root> {
  const readId = async (): Promise<string | undefined> => {
    const bytes = await storage.get(names.root);
    const parse = (payload: Buffer): string => decodeChecked(rootSchema, payload).id;
    return bytes && unseal(names.root, bytes, storage.describe(names.root), parse);
  };
  const found = await readId();
  if (found !== undefined && readOnly) return { id: found, logs: {} };
  const logs = { commits: await storage.openLog('commits'), received: await storage.openLog('received') };
  if (found !== undefined) return { id: found, logs };

  if ((await storage.list('')).length > 0 || (await hasEntries(logs.commits)) || (await hasEntries(logs.received))) {
    // A writer may have created the store since we looked.
    const id = await readId();
    if (id === undefined) throw damaged(storage.describe(names.root), 'it is missing');
    return { id, logs: readOnly ? {} : logs };
  }
  if (readOnly) {
    throw new MillpondError('NOT_FOUND', `There is no Millpond store at ${location}. Check the location's spelling.`);
  }
  const id = randomId(tuning.random);
  await storage.put(names.root, seal(names.root, [encodeValue({ id })]));
  return { id, logs };
}

async function hasEntries(log: StorageLog): Promise<boolean> {
  for await (const { bytes } of log.read(1)) if (bytes) return true;
  return false;
}
