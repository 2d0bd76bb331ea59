import type { LogEntry } from '../storage.js';
import { SEGMENT_SUFFIX } from './disk-log.js';
import type { Folder } from './folder.js';
import { wholeFrames } from './segment.js';

/** Every entry of a log that is still whole, wherever damage lies around it. */
export async function* salvageLog(folder: Folder, name: string): AsyncGenerator<LogEntry> {
  let last = 0;
  for (const file of (await folder.list()) ?? []) {
    if (!file.endsWith(SEGMENT_SUFFIX) || file.slice(0, file.lastIndexOf('-')) !== name) continue;
    const start = Number(file.slice(name.length + 1, -SEGMENT_SUFFIX.length));
    for (const frame of wholeFrames((await folder.read(file)) ?? Buffer.alloc(0))) {
      // A file that starts with another entry than its name says is some other segment's copy.
      if (frame.offset === 0 && frame.index !== start) break;
      if (frame.index <= last) continue;
      yield frame;
      last = frame.index;
    }
  }
}
