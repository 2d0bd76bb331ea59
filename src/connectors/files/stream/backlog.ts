import type { Backlog } from '../../../engine/source.js';
import type { ListedFile } from '../folders/folder.js';
import type { Progress } from './progress.js';

/** How much of a folder is left to read, for those who look on. */
export class FileBacklog {
  /** Those that had input at the last listing. */
  files: readonly ListedFile[] = [];
  /** What has been read so far, which tells the size of a record. */
  records = 0;
  bytes = 0;

  left(progressOf: (name: string) => Progress | undefined): Backlog {
    let [files, bytes] = [0, 0];
    for (const { name, status } of this.files) {
      const { offset = 0, gzip } = progressOf(name) ?? {};
      const left = Math.max(0, status.size - offset) + (gzip ? gzip.length - gzip.read : 0);
      files += Math.sign(left);
      bytes += left;
    }
    return { files, bytes, records: this.bytes > 0 ? Math.ceil((bytes * this.records) / this.bytes) : 0 };
  }
}
