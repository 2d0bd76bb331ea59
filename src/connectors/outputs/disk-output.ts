import nodeFs from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { checkArgument, checkOptions, expecting, hasMethods } from '../../base/options.js';
import type { OutputPlace } from '../../engine/outputs/file-output.js';
import { type FileSystem, writeFully } from '../../storage/disk/file-system.js';
import { Folder } from '../../storage/disk/folder.js';
import { type Folders, type Part, type Place, type Publication, SUCCESS } from './place.js';

/** The options of `diskOutput`. */
export interface DiskOutputOptions {
  /** A stand-in for `node:fs`, such as memfs. */
  readonly fs?: FileSystem;
}

const prefixSchema = expecting<string>('a path', (value) => typeof value === 'string' && !value.includes('\0'));
const optionsShape = {
  fs: expecting<FileSystem>('an object like node:fs', (value) =>
    hasMethods((value as FileSystem | undefined)?.promises, 'open', 'rename', 'rm'),
  ).optional(),
};

/** A prefix on disk. A path as a prefix means this with default options. */
export function diskOutput(prefix: string, options?: DiskOutputOptions): OutputPlace {
  const { fs = nodeFs } = checkOptions('diskOutput()', optionsShape, options);
  // A prefix is the start of a name, so `out/` and `.` must not be resolved as whole paths.
  const location = resolve(`${checkArgument('The prefix of an output', prefixSchema, prefix)}-`).slice(0, -1);
  const place: Place = { location, isBare: prefix === '', open: async () => new DiskFolders(fs, location) };
  return place;
}

/** A folder is written under a hidden name and then renamed, so that it appears whole. */
class DiskFolders implements Folders {
  readonly #fs: FileSystem;
  readonly #prefix: string;

  constructor(fs: FileSystem, prefix: string) {
    this.#fs = fs;
    this.#prefix = prefix;
  }

  describe(ending: string): string {
    return this.#prefix + ending;
  }

  async list(ending: string): Promise<string[]> {
    return (await this.#folder(ending).list()) ?? [];
  }

  read(ending: string, name: string): Promise<Uint8Array | undefined> {
    return this.#folder(ending).read(name);
  }

  async publish(ending: string, { parts, signal }: Publication): Promise<void> {
    const folder = this.#folder(ending);
    const draft = this.#beside(folder, 'tmp');
    // A crash may have left a draft, with other parts than this attempt has.
    await this.#remove(draft);
    await draft.create();
    for await (const part of parts) await writePart(draft, part);
    await writePart(draft, { name: SUCCESS, bytes: Buffer.alloc(0) });
    // Otherwise power loss could keep the rename and drop the names inside.
    await draft.sync();
    signal.throwIfAborted();
    if (await folder.list()) {
      // Moved aside, not emptied: a crash must not leave `_SUCCESS` beside some of its parts.
      const old = this.#beside(folder, 'old');
      await this.#remove(old);
      await this.#fs.promises.rename(folder.path, old.path);
    }
    await this.#fs.promises.rename(draft.path, folder.path);
    await this.confirm(ending);
  }

  async confirm(ending: string): Promise<void> {
    const folder = this.#folder(ending);
    await this.#remove(this.#beside(folder, 'old'));
    // Otherwise power loss could undo the rename after the batch has committed.
    await new Folder(this.#fs, dirname(folder.path)).sync();
  }

  close(): void {}

  #folder(ending: string): Folder {
    return new Folder(this.#fs, this.describe(ending));
  }

  #beside({ path }: Folder, extension: string): Folder {
    return new Folder(this.#fs, resolve(dirname(path), `.${basename(path)}.${extension}`));
  }

  #remove({ path }: Folder): Promise<void> {
    return this.#fs.promises.rm(path, { recursive: true, force: true });
  }
}

async function writePart(folder: Folder, { name, bytes }: Part): Promise<void> {
  const file = await folder.open(name, 'wx');
  try {
    await writeFully(file, bytes, 0);
    // Otherwise power loss could leave a whole-looking folder with parts cut short.
    await folder.syncFile(file);
  } finally {
    await file.close();
  }
}
