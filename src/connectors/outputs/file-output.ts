import { checkArgument, checkOptions, expecting, flagSchema, oneOf } from '../../base/options.js';
import { preview } from '../../base/text.js';
import type { FileOutput, Found, SaveCall } from '../../engine/outputs/file-output.js';
import type { Records } from '../../engine/records.js';
import { MillpondError } from '../../errors.js';
import { storageError } from '../../storage/errors.js';
import { csvFormat, type Format, jsonLinesFormat, textFormat } from './formats.js';
import { objectFormat } from './object-files.js';
import { partsOf } from './parts.js';
import { type Folders, type Place, SUCCESS } from './place.js';
import { resolvePlace } from './resolve-place.js';

/** What Millpond, Spark or a file manager leaves in a batch's folder. */
const REPLACEABLE = /^(part-\d.*|_SUCCESS|_temporary\/?|\..*\.crc|\.DS_Store)$/;

const suffixSchema = expecting<string>(
  'text without a slash or a control character',
  (value) => typeof value === 'string' && !/[/\\\p{Cc}]/u.test(value),
).default('');
const saveShape = { saveEmpty: flagSchema.default(false) };
const saveAsFilesShape = {
  format: oneOf('jsonl', 'csv', 'text'),
  suffix: suffixSchema,
  columns: expecting<string[]>(
    'an array of one or more names',
    (value) => Array.isArray(value) && value.length > 0 && value.every((name) => typeof name === 'string'),
  ).optional(),
  ...saveShape,
};

/** Checks the arguments of a save method. Nothing is touched until the first batch with something to save. */
export function fileOutput({ method, prefix, suffix, options }: SaveCall): FileOutput {
  const place = resolvePlace(`The prefix of ${method}()`, prefix);
  if (method !== 'saveAsFiles') {
    const checked = checkArgument(`The suffix of ${method}()`, suffixSchema, suffix);
    const { saveEmpty } = checkOptions(`${method}()`, saveShape, options);
    return new FolderPerBatch(place, checked, method === 'saveAsTextFiles' ? textFormat : objectFormat, saveEmpty);
  }
  const checked = checkOptions('saveAsFiles()', saveAsFilesShape, options);
  if (checked.columns && checked.format !== 'csv') {
    throw new MillpondError(
      'INVALID_ARGUMENT',
      "The option columns of saveAsFiles() is for format 'csv'. Leave it out.",
    );
  }
  const format = { csv: csvFormat(checked.columns), jsonl: jsonLinesFormat, text: textFormat }[checked.format];
  return new FolderPerBatch(place, checked.suffix, format, checked.saveEmpty);
}

/** Spark's layout: `<prefix>-<time>.<suffix>`, with a part for each partition and `_SUCCESS`. */
class FolderPerBatch implements FileOutput {
  readonly destination: string;
  readonly savesEmpty: boolean;
  readonly #place: Place;
  readonly #suffix: string;
  readonly #format: Format;
  #folders: Promise<Folders> | undefined;

  constructor(place: Place, suffix: string, format: Format, savesEmpty: boolean) {
    this.#place = place;
    this.#suffix = suffix;
    this.#format = format;
    this.savesEmpty = savesEmpty;
    this.destination = place.location + (suffix && ` with the suffix ${preview(suffix)}`);
  }

  isTaken(batch: string): Promise<boolean> {
    return this.#using(batch, async (folders, ending) => {
      const names = await folders.list(ending);
      checkReplaceable(folders.describe(ending), names);
      return names.length > 0;
    });
  }

  write(batch: string, records: Records<unknown>, found: Found, signal: AbortSignal): Promise<void> {
    return this.#using(batch, async (folders, ending) => {
      const names = found === 'nothing' ? [] : await folders.list(ending);
      // A reader may have taken it already, so it is never written a second time.
      if (found === 'own' && names.includes(SUCCESS)) return folders.confirm(ending);
      checkReplaceable(folders.describe(ending), names);
      const parts = partsOf(records, this.#format, signal);
      await folders.publish(ending, { parts, stale: names, isRetry: found === 'own', signal });
    });
  }

  close(): void {
    this.#folders?.then((folders) => folders.close()).catch(() => {});
  }

  async #using<T>(batch: string, work: (folders: Folders, ending: string) => Promise<T>): Promise<T> {
    try {
      this.#folders ??= this.#place.open();
      const ending = `${this.#place.isBare ? '' : '-'}${batch}${this.#suffix && `.${this.#suffix}`}`;
      return await work(await this.#folders, ending);
    } catch (error) {
      throw storageError(this.#place.location, error);
    }
  }
}

function checkReplaceable(object: string, names: readonly string[]): void {
  const stranger = names.find((name) => !REPLACEABLE.test(name));
  if (stranger === undefined) return;
  throw new MillpondError(
    'ALREADY_EXISTS',
    `${object} holds ${preview(stranger)}, which no output wrote, so it is not replaced. Move it away or choose another prefix, then start again.`,
    { object },
  );
}
