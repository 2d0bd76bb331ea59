/** Bytes that can be read by range: a file's own, or what it unpacks to. */
export interface Content {
  /** The bytes in the range, or fewer if they end first. */
  read(from: number, until: number): Promise<Buffer>;
  /** Tells that what lies before `offset` will probably not be read again. */
  release?(offset: number): void;
}

/** `content` up to `end`. */
export function clipped(content: Content, end: number): Content {
  return {
    read: async (from, until) => (from < end ? content.read(from, Math.min(until, end)) : Buffer.alloc(0)),
    release: (offset) => content.release?.(offset),
  };
}

/** `content`, of which `bytes` at `start` have been read already. */
export function withBytes(content: Content, start: number, bytes: Buffer): Content {
  return {
    read: async (from, until) =>
      from >= start && until <= start + bytes.length
        ? bytes.subarray(from - start, until - start)
        : content.read(from, until),
  };
}

/** A stream as content. It holds what has not been released, and to go further back it opens the stream again. */
export class StreamContent implements Content {
  readonly #open: () => AsyncIterable<Buffer>;
  #stream: AsyncIterator<Buffer> | undefined;
  #held: Buffer[] = [];
  #start = 0;
  #end = 0;
  #released = 0;

  constructor(open: () => AsyncIterable<Buffer>) {
    this.#open = open;
  }

  async read(from: number, until: number): Promise<Buffer> {
    if (from < this.#start) this.close();
    this.#released = Math.min(this.#released, from);
    this.#stream ??= this.#open()[Symbol.asyncIterator]();
    for (const stream = this.#stream; this.#end < until; this.release(this.#released)) {
      const { done, value } = await stream.next();
      if (done) break;
      this.#held.push(value);
      this.#end += value.length;
    }
    let start = this.#start;
    const parts: Buffer[] = [];
    for (const chunk of this.#held) {
      if (start < until && start + chunk.length > from) {
        parts.push(chunk.subarray(Math.max(0, from - start), until - start));
      }
      start += chunk.length;
    }
    return parts.length === 1 ? parts[0]! : Buffer.concat(parts);
  }

  release(offset: number): void {
    this.#released = offset;
    while (this.#held.length > 0 && this.#start + this.#held[0]!.length <= offset) {
      this.#start += this.#held.shift()!.length;
    }
  }

  close(): void {
    this.#stream?.return?.().catch(() => {});
    this.#stream = undefined;
    this.#held = [];
    this.#start = 0;
    this.#end = 0;
  }
}

/** All of `content` from `from` on. */
export async function* chunksOf(content: Content, from: number, chunkBytes: number): AsyncGenerator<Buffer> {
  for (let offset = from; ; ) {
    content.release?.(offset);
    const chunk = await content.read(offset, offset + chunkBytes);
    if (chunk.length === 0) return;
    offset += chunk.length;
    yield chunk;
  }
}
