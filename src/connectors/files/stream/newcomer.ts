import { crc32 } from 'node:zlib';
import { MIB } from '../../../base/limits.js';
import { LF } from '../../text/encodings.js';
import { type Content, chunksOf, clipped, StreamContent } from '../content.js';
import { gunzip, isGzip } from '../decoding/packing.js';
import type { OpenFile } from '../folders/folder.js';
import { beginsAlike, FINGERPRINT_BYTES, fingerprintOf, type Progress, readEdges } from './progress.js';

/** An open file that nothing has been read of, to be held against files that are known. Gzip is compared unpacked too. */
export class Newcomer {
  readonly #file: OpenFile;
  readonly #raw: Content;
  readonly #rawHead: Buffer;
  readonly #unpacked: StreamContent | undefined;
  #head: Promise<Buffer> | undefined;
  #length: Promise<number> | undefined;

  private constructor(file: OpenFile, raw: Content, rawHead: Buffer) {
    this.#file = file;
    this.#raw = raw;
    this.#rawHead = rawHead;
    this.#unpacked = isGzip(rawHead) ? new StreamContent(() => gunzip(raw, 0)) : undefined;
  }

  static async with<T>(file: OpenFile, use: (newcomer: Newcomer) => Promise<T>): Promise<T> {
    const raw = clipped(file, file.status.size);
    const newcomer = new Newcomer(file, raw, await raw.read(0, FINGERPRINT_BYTES));
    return use(newcomer).finally(() => newcomer.#unpacked?.close());
  }

  /** Of what its text takes. */
  length(): Promise<number> {
    this.#length ??= (async () => {
      let length = this.#unpacked ? 0 : this.#file.status.size;
      for await (const chunk of this.#unpacked ? gunzip(this.#raw, 0) : []) length += chunk.length;
      return length;
    })();
    return this.#length;
  }

  async beginsLike(progress: Progress): Promise<boolean> {
    return beginsAlike(progress, progress.gzip ? this.#rawHead : await this.#textHead());
  }

  /** Its own progress, if it holds all that `progress` tells of. */
  async continuing(progress: Progress): Promise<Progress | undefined> {
    const isRaw = progress.gzip !== undefined || !this.#unpacked;
    const { offset } = progress;
    const tail = await tailOf(isRaw ? this.#raw : this.#unpacked!, offset);
    if (tail.length < Math.min(offset, FINGERPRINT_BYTES) || crc32(tail) !== progress.tail) return undefined;
    const { isOld, hole, ...place } = progress;
    if (isRaw) return progress;
    const gzip = { start: 0, length: await this.length(), read: offset };
    return { ...place, ...(await this.#whole()), ...(isOld && (await this.#linesBefore(offset))), hole, gzip };
  }

  /** The progress of a copy whose every line has been read from its original. */
  async spent(): Promise<Progress> {
    return { ...(await this.#whole()), lines: 0, isOld: true };
  }

  /** Whether `original` starts with all of this file. */
  async isCopyOf(original: OpenFile): Promise<boolean> {
    const theirs = await original.read(0, FINGERPRINT_BYTES);
    const isRaw = isGzip(theirs) || !this.#unpacked;
    const head = isRaw ? this.#rawHead : await this.#textHead();
    if (!theirs.subarray(0, head.length).equals(head)) return false;
    const length = isRaw ? this.#file.status.size : await this.length();
    return (await tailOf(original, length)).equals(await tailOf(isRaw ? this.#raw : this.#unpacked!, length));
  }

  #textHead(): Promise<Buffer> {
    this.#head ??= this.#unpacked?.read(0, FINGERPRINT_BYTES) ?? Promise.resolve(this.#rawHead);
    return this.#head;
  }

  async #whole(): Promise<Pick<Progress, 'offset' | 'identity' | 'head' | 'tail' | 'starts'>> {
    const { size, identity } = this.#file.status;
    return { offset: size, identity, ...fingerprintOf(await readEdges(this.#raw, size)) };
  }

  /** Of bytes that were passed over, and so never counted. */
  async #linesBefore(offset: number): Promise<Pick<Progress, 'lines'>> {
    let lines = 0;
    for await (const chunk of chunksOf(clipped(this.#unpacked!, offset), 0, MIB)) {
      for (let at = chunk.indexOf(LF); at >= 0; at = chunk.indexOf(LF, at + 1)) lines++;
    }
    return { lines };
  }
}

function tailOf(content: Content, offset: number): Promise<Buffer> {
  const from = Math.max(0, offset - FINGERPRINT_BYTES);
  // A stream would otherwise hold all that lies before it.
  content.release?.(from);
  return content.read(from, offset);
}
