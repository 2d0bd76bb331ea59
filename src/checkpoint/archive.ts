import type * as z from 'zod';
import { readAhead } from '../base/async.js';
import type { Tuning } from '../base/tuning.js';
import { Malformed } from '../codec/bytes.js';
import { encodeValue } from '../codec/encode.js';
import { damaged } from '../errors.js';
import type { OpenStorage, StorageLog } from '../storage/storage.js';
import { type Block, blockFormat } from '../wal/block.js';
import { seal, unseal } from '../wal/envelope.js';
import { WriteAheadLog } from '../wal/write-ahead-log.js';
import { generationOf, prefixOf } from './generations.js';
import type { Meter } from './meter.js';
import { decodeChecked, type LogRecord, recordFormat } from './records.js';
import { decodePieces, encodePieces, type Piece } from './rows.js';

const OBJECTS_READ_AHEAD = 4;

/** How far a long piece of work has come. `total` may grow as more of the work is found. */
export interface Progress {
  readonly done: number;
  readonly total: number | undefined;
  readonly unit: 'objects' | 'keys';
}

/** An open location. */
export interface Site {
  readonly location: string;
  readonly storage: OpenStorage;
  readonly readOnly: boolean;
  readonly tuning: Tuning;
  readonly meter: Meter;
  /** A reader gets the log as it is now. A writer gets the same log each time, since it may open each only once. */
  openLog(name: string): Promise<StorageLog>;
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

/** One generation of a store, seen as checksummed objects and logs. */
export class Archive {
  readonly site: Site;
  readonly location: string;
  readonly tuning: Tuning;
  readonly generation: number;
  readonly id: string;
  readonly #prefix: string;
  readonly #progress = { done: 0, total: 0, unit: 'objects' as const };
  #commits: WriteAheadLog<LogRecord> | undefined;
  #received: WriteAheadLog<Block> | undefined;

  constructor(site: Site, generation: number, id: string) {
    this.site = site;
    this.location = site.location;
    this.tuning = site.tuning;
    this.generation = generation;
    this.id = id;
    this.#prefix = prefixOf(generation);
  }

  async commitLog(): Promise<WriteAheadLog<LogRecord>> {
    if (!this.#commits || this.site.readOnly) {
      this.#commits = new WriteAheadLog(await this.#openLog('commits'), this.#addressOf('commits'), recordFormat);
    }
    return this.#commits;
  }

  async receivedLog(): Promise<WriteAheadLog<Block>> {
    if (!this.#received || this.site.readOnly) {
      this.#received = new WriteAheadLog(await this.#openLog('received'), this.#addressOf('received'), blockFormat);
    }
    return this.#received;
  }

  async list(): Promise<string[]> {
    const listing = await this.site.storage.list(this.#prefix);
    return listing
      .filter((name) => generationOf(name) === this.generation)
      .map((name) => name.slice(this.#prefix.length));
  }

  async delete(names: readonly string[]): Promise<void> {
    if (names.length > 0) await this.site.storage.delete(names.map((name) => this.#prefix + name));
  }

  describe(name: string): string {
    return this.site.storage.describe(this.#prefix + name);
  }

  putValue(name: string, value: unknown): Promise<void> {
    return this.#put(name, this.#addressOf(name), [encodeValue(value)]);
  }

  getValue<T>(name: string, schema: z.ZodType<T>): Promise<T> {
    return this.#get(name, this.#addressOf(name), (payload) => decodeChecked(schema, payload));
  }

  /** The label and the marks hold the store's id instead of being checksummed with it, so each can tell it. */
  putWithId(name: string, fields: object): Promise<void> {
    return this.#put(name, this.#prefix + name, [encodeValue({ id: this.id, ...fields })]);
  }

  /** While the archive's own id is still unknown, and so empty, any is accepted. */
  getWithId<T extends { id: string }>(name: string, schema: z.ZodType<T>): Promise<T> {
    return this.#get(name, this.#prefix + name, (payload) => {
      const value = decodeChecked(schema, payload);
      if (this.id !== '' && value.id !== this.id) throw new Malformed('it belongs to another store');
      return value;
    });
  }

  putPieces(name: string, pieces: readonly Piece[]): Promise<void> {
    return this.#put(name, this.#addressOf(name), encodePieces(pieces));
  }

  /** The pieces of these objects, in order. */
  async *getPieces(objects: readonly string[]): AsyncGenerator<Piece> {
    this.#progress.total += objects.length;
    const load = (name: string): Promise<Piece[]> => this.#get(name, this.#addressOf(name), decodePieces);
    for await (const pieces of readAhead(objects, OBJECTS_READ_AHEAD, load)) {
      yield* pieces;
      this.#progress.done++;
      this.site.onProgress?.({ ...this.#progress });
    }
  }

  close(): Promise<void> {
    return this.site.storage.close();
  }

  #addressOf(name: string): string {
    return `${this.id}/${this.#prefix}${name}`;
  }

  #openLog(name: string): Promise<StorageLog> {
    return this.site.openLog(this.#prefix + name);
  }

  #put(name: string, address: string, parts: readonly Uint8Array[]): Promise<void> {
    return this.site.storage.put(this.#prefix + name, seal(address, parts));
  }

  async #get<T>(name: string, address: string, parse: (payload: Buffer) => T): Promise<T> {
    const bytes = await this.site.storage.get(this.#prefix + name);
    if (!bytes) throw damaged(this.describe(name), 'it is missing');
    return unseal(address, bytes, this.describe(name), parse);
  }
}
