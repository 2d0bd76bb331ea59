import { checkArgument, checkOptions, functionSchema, nameSchema, textSchema, wholeNumber } from './base/options.js';
import { preview } from './base/text.js';
import { environment } from './connectors/environment.js';
import { checkTableOptions } from './connectors/files/decoding/csv-table.js';
import { resolveFolder } from './connectors/files/folders/resolve-folder.js';
import { FileSource } from './connectors/files/stream/file-source.js';
import {
  type FileSettings,
  type FileStreamOptions,
  fileOptionsShape,
  type TextFileStreamOptions,
  textFileOptionsShape,
} from './connectors/files/stream/options.js';
import { HttpSource, type HttpStreamOptions, httpStreamOptionsShape } from './connectors/http/http-source.js';
import { type ReplayableSource, replayableSourceSchema } from './connectors/replayable/replayable-source.js';
import { ReplayingSource } from './connectors/replayable/replaying-source.js';
import { SocketReceiver, type SocketTextStreamOptions } from './connectors/socket/socket-receiver.js';
import { FILES, POSITION, RECEIPTS } from './connectors/state-kinds.js';
import { onBadRecordSchema } from './engine/bad-records.js';
import { Context, type SourceOptions, sourceOptionsShape } from './engine/context.js';
import type { DStream } from './engine/dstream.js';
import { ReceiverSource } from './engine/receivers/receiver-source.js';
import { type ContextOptions, type RunOptions, runOptionsShape } from './engine/settings.js';
import { MillpondError } from './errors.js';
import { type Location, resolveLocation } from './storage/location.js';
import { nowhere } from './storage/nowhere.js';
import type { Storage } from './storage/storage.js';

/** Defines a job. It runs at every start, so a change to it takes effect with the state kept. */
export type ContextFactory = () => StreamingContext | Promise<StreamingContext>;

/** In order of their start. */
const active = new Set<StreamingContext>();
/** By location: the calls of `getActiveOrCreate` whose factory is still running. */
const beingCreated = new Map<string, Promise<StreamingContext>>();

/** A stream job: its sources, its steps and its life cycle. */
export class StreamingContext extends Context {
  constructor(options: ContextOptions) {
    super(options, environment);
  }

  /** Calls `factory`, and returns its context set to recover from `location` when it is started. */
  static async getOrCreate(
    location: Location,
    factory: ContextFactory,
    options?: RunOptions,
  ): Promise<StreamingContext> {
    return createContext(resolveLocation(location), factory, options);
  }

  /** The context that is active on `location`, or else as `getOrCreate`. Without a location, any active context. */
  static getActiveOrCreate(factory: ContextFactory, options?: RunOptions): Promise<StreamingContext>;
  static getActiveOrCreate(
    location: Location,
    factory: ContextFactory,
    options?: RunOptions,
  ): Promise<StreamingContext>;
  static async getActiveOrCreate(
    first: Location | ContextFactory,
    second?: ContextFactory | RunOptions,
    third?: RunOptions,
  ): Promise<StreamingContext> {
    if (typeof first === 'function') {
      return StreamingContext.getActive() ?? createContext(undefined, first, second as RunOptions | undefined);
    }
    const storage = resolveLocation(first);
    const existing = StreamingContext.getActive(storage) ?? beingCreated.get(storage.location);
    if (existing) return existing;
    const created = createContext(storage, second as ContextFactory, third);
    beingCreated.set(storage.location, created);
    return created.finally(() => beingCreated.delete(storage.location));
  }

  /** The context that was started last and has not stopped, on `location` if one is given. */
  static getActive(location?: Location): StreamingContext | undefined {
    const wanted = location === undefined ? undefined : resolveLocation(location).location;
    return [...active].findLast((context) => wanted === undefined || context.storage.location === wanted);
  }

  /**
   * Each line of the files in `dir`, once: those already there, new ones, and what is added to either.
   * `dir` is a folder, a file or a glob, as a path or an `s3://` or `webhdfs://` URL.
   */
  textFileStream(dir: string | URL, options?: TextFileStreamOptions): DStream<string> {
    const settings = checkOptions('textFileStream()', textFileOptionsShape, options);
    return this.#addFiles('textFileStream', dir, { ...settings, format: 'text' });
  }

  /** As `textFileStream`, for the rows of CSV files or the values of JSON Lines. `T` is your word, and is not checked. */
  fileStream<T extends object = Record<string, string>>(
    dir: string | URL,
    options: FileStreamOptions<'csv'>,
  ): DStream<T>;
  fileStream<T = unknown>(dir: string | URL, options: FileStreamOptions<'jsonl'>): DStream<T>;
  fileStream(dir: string | URL, options: FileStreamOptions<'text'>): DStream<string>;
  fileStream(dir: string | URL, options: FileStreamOptions): DStream<unknown>;
  fileStream(dir: string | URL, options: FileStreamOptions): DStream<unknown> {
    const settings = checkOptions('fileStream()', fileOptionsShape, options);
    checkTableOptions('fileStream()', settings, settings.format === 'csv');
    if (settings.format !== 'jsonl' && settings.bigIntegers) {
      const problem = "The option bigIntegers of fileStream() is for { format: 'jsonl' }. Leave it out.";
      throw new MillpondError('INVALID_ARGUMENT', problem);
    }
    return this.#addFiles('fileStream', dir, settings);
  }

  /** The lines that a TCP server sends, through the write-ahead log. It connects again when the connection ends. */
  socketTextStream(host: string, port: number, options?: SocketTextStreamOptions): DStream<string> {
    checkArgument('The host of socketTextStream()', textSchema, host);
    checkArgument('The port of socketTextStream()', wholeNumber('a number from 1 to 65535', 1, 65_535), port);
    const shape = { ...sourceOptionsShape, onBadRecord: onBadRecordSchema.default('skip') };
    const { name, onBadRecord } = checkOptions('socketTextStream()', shape, options);
    return this.addSource('socketTextStream', new ReceiverSource(new SocketReceiver(host, port, onBadRecord)), name);
  }

  /**
   * What is posted to the service's `/v1/ingest/NAME`, through the write-ahead log: a string for each line of text,
   * or the values of JSON. Without `parse`, `T` is your word, and is not checked.
   */
  httpStream<T = string>(name: string, options?: HttpStreamOptions<T>): DStream<T> {
    checkArgument('The name of httpStream()', nameSchema, name);
    const source = new HttpSource(name, checkOptions('httpStream()', httpStreamOptionsShape, options));
    return this.addSource('httpStream', source, name, RECEIPTS);
  }

  /** The records of your own source, exactly once: its position commits with the state. */
  sourceStream<T, P>(source: ReplayableSource<T, P>, options?: SourceOptions): DStream<T> {
    const checked = checkArgument('The first argument of sourceStream()', replayableSourceSchema, source);
    const { name } = checkOptions('sourceStream()', sourceOptionsShape, options);
    return this.addSource('sourceStream', new ReplayingSource(checked), name, POSITION);
  }

  /** @internal */
  protected onActive(isActive: boolean): void {
    if (isActive) active.add(this);
    else active.delete(this);
  }

  #addFiles<T>(operator: string, dir: string | URL, settings: FileSettings): DStream<T> {
    const what = `The folder of ${operator}()`;
    if (!(dir instanceof URL)) checkArgument(what, textSchema, dir);
    const source = new FileSource(resolveFolder(what, dir, settings.recursive), settings, String(dir));
    return this.addSource(operator, source, settings.name, FILES);
  }
}

/** Runs a factory. `storage`, if given, replaces any location that the factory set. */
export async function createContext(
  storage: Storage | undefined,
  factory: ContextFactory,
  options: RunOptions | undefined,
): Promise<StreamingContext> {
  checkArgument('The factory', functionSchema, factory);
  const checked = checkOptions('getOrCreate()', runOptionsShape, options);
  const context: unknown = await factory();
  if (!(context instanceof StreamingContext)) {
    throw new MillpondError('INVALID_JOB', `The factory returned ${preview(context)}. End it with \`return ssc\`.`);
  }
  if (context.getState() !== 'INITIALIZED') {
    // Left running, it would go on without the location that was asked for.
    if (context.storage === nowhere) await context.stop({ graceful: false });
    throw new MillpondError(
      'INVALID_JOB',
      'The factory returned a context that had already been started. Create a new one in it, and leave start() to the caller.',
    );
  }
  context.runWith(storage ?? context.storage, checked);
  return context;
}
