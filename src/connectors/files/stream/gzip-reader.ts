import * as z from 'zod';
import { type Content, clipped, StreamContent } from '../content.js';
import { gunzip } from '../decoding/packing.js';
import { type Folder, type ListedFile, Vanished } from '../folders/folder.js';
import { matches, readEdges } from './progress.js';

/** Whole gzip members of a file, from `start` to `offset`, with the file's fingerprint there. */
export const membersSchema = z.object({ start: z.number(), offset: z.number(), head: z.number(), tail: z.number() });
export type Members = z.infer<typeof membersSchema>;

/** By event time, several files are read in turns. One that loses its place is unpacked again from its start. */
const PLACES_MAX = 128;

/** Gzip can be read only from the front, so this keeps its place in a file from batch to batch. */
export class GzipReader {
  readonly #folder: Folder;
  readonly #signal: AbortSignal;
  /** By name, the one that was used last at the end. */
  readonly #places = new Map<string, { readonly key: string; readonly content: StreamContent }>();

  constructor(folder: Folder, signal: AbortSignal) {
    this.#folder = folder;
    this.#signal = signal;
  }

  /** What the members unpack to, in bytes. It proves them whole and undamaged before any record is counted. */
  async measure(file: Content, start: number, end: number): Promise<number> {
    let length = 0;
    for await (const chunk of gunzip(clipped(file, end), start)) {
      this.#signal.throwIfAborted();
      length += chunk.length;
    }
    return length;
  }

  contentOf({ name, status: { identity } }: ListedFile, members: Members): Content {
    const { start, offset, head, tail } = members;
    const key = JSON.stringify([name, identity, start, offset, head, tail]);
    const known = this.#places.get(name);
    if (known?.key === key) {
      this.#places.delete(name);
      this.#places.set(name, known);
      return known.content;
    }
    this.close(name);
    if (this.#places.size === PLACES_MAX) this.close(this.#places.keys().next().value);
    // The file is opened for each read, so that none stays open between batches.
    const read = (from: number, until: number): Promise<Buffer> =>
      this.#folder.withFile(name, async (file) => {
        this.#signal.throwIfAborted();
        if (file.status.identity !== identity) throw new Vanished();
        const bytes = await file.read(from, until);
        if (!this.#folder.isImmutable && !matches(members, file, await readEdges(file, offset))) throw new Vanished();
        return bytes;
      });
    const content = new StreamContent(() => gunzip(clipped({ read }, offset), start));
    this.#places.set(name, { key, content });
    return content;
  }

  /** Gives up its place in that file, or in all. */
  close(name?: string): void {
    for (const each of name === undefined ? this.#places.keys() : [name]) {
      this.#places.get(each)?.content.close();
      this.#places.delete(each);
    }
  }
}
