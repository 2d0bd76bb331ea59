/** The engine's side of the built-in file outputs. The writing itself is passed in, with the environment. */
import { Collector, type Records } from '../records.js';
import type { Step } from '../step.js';
import { stepFailure } from '../step-errors.js';

/** A prefix with settings of its own, from `diskOutput` or `s3Output`. */
export interface OutputPlace {
  /** The prefix in full. It holds no secret. */
  readonly location: string;
}

/** How the names of the batches' folders begin: a path, a `file://`, `s3://` or `webhdfs://` URL, or a place. */
export type OutputPrefix = string | URL | OutputPlace;

/** The options of `saveAsTextFiles` and `saveAsObjectFiles`. */
export interface SaveOptions {
  /** Writes a folder for an empty batch too, as Spark does. No batch is then idle. */
  readonly saveEmpty?: boolean;
}

/** The options of `saveAsFiles`. */
export interface SaveAsFilesOptions extends SaveOptions {
  readonly format: 'jsonl' | 'csv' | 'text';
  /** Ends each folder's name, after a dot. */
  readonly suffix?: string;
  /** For CSV: the header, and the properties to write. By default, all that the batch's objects have. */
  readonly columns?: readonly string[];
}

export type SaveMethod = 'saveAsTextFiles' | 'saveAsObjectFiles' | 'saveAsFiles';

/** A call of one of the save methods, with its arguments unchecked. */
export interface SaveCall {
  readonly method: SaveMethod;
  readonly prefix: unknown;
  readonly suffix?: unknown;
  readonly options: unknown;
}

/** Writes a folder for each batch, which is known by its time and, in a cluster, its task. */
export interface FileOutput {
  /** Equal for two outputs that would write the same folders. */
  readonly destination: string;
  readonly savesEmpty: boolean;
  /** Whether the batch's folder holds files. It rejects if they are not such as an output may replace. */
  isTaken(batch: string): Promise<boolean>;
  /** Makes the batch's folder, durably. */
  write(batch: string, records: Records<unknown>, found: Found, signal: AbortSignal): Promise<void>;
  close(): void;
}

/** What may be in a batch's folder already: nothing, the work of an earlier attempt at this batch, or another job's. */
export type Found = 'nothing' | 'own' | 'foreign';

export function fileOutputStep(operator: string, parent: Step, output: FileOutput): Step {
  return {
    operator,
    parents: [parent],
    isOutput: true,
    destination: output.destination,
    close: () => output.close(),
    begin(batch, name) {
      const { time } = batch;
      const id = batch.task ? `${time}-${batch.task.id}` : `${time}`;
      const input = new Collector();
      const replaces = `replaces ${output.destination}`;
      const isDue = (): boolean => output.savesEmpty || input.records.count !== 0;
      const fail = (error: unknown): never => {
        throw stepFailure(name, `on the batch of time ${time}`, error);
      };
      return {
        push: (records) => input.push(records),
        takeView: (view) => input.takeView(view),
        async finish() {
          if (!isDue()) return;
          // An idle batch's time may come again, with other records.
          batch.record();
          // After a crash, only the plan can tell another job's folder from this batch's own.
          if (!batch.replayed && (await output.isTaken(id).catch(fail))) batch.note(replaces);
        },
        async deliver() {
          const found = batch.hasNote(replaces) ? 'foreign' : batch.replayed ? 'own' : 'nothing';
          if (isDue()) await output.write(id, input.records, found, batch.signal).catch(fail);
        },
      };
    },
  };
}
