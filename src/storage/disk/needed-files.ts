import { existsSync, fstatSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { deletedError } from '../errors.js';
import type { OpenFile } from './file-system.js';

/** A long log has its older files looked at in turns. */
const LOOKS_MAX = 8;

/** The paths without which a writer's work is lost. It could write on to a deleted file, and never notice. */
export class NeededFiles {
  readonly objects = new Set<string>();
  readonly segments = new Set<string>();
  #turns = this.segments.values();

  /** Throws if the file that was just written is gone, or an object, or one of the segments whose turn it is. */
  check(written: string, file: OpenFile): void {
    // It goes by the open file, since another may have been put under its name.
    if (fstatSync((file as FileHandle).fd).nlink === 0) throw deletedError(written);
    for (const path of this.objects) if (!existsSync(path)) throw deletedError(path);
    for (let looks = Math.min(LOOKS_MAX, this.segments.size); looks > 0; ) {
      const { value: path, done } = this.#turns.next();
      if (done) this.#turns = this.segments.values();
      else if (existsSync(path)) looks--;
      else throw deletedError(path);
    }
  }
}
