const EMPTY = Buffer.alloc(0);

/** One file's contents, in the page cache and on the device. No buffer here is ever changed in place. */
export class File {
  /** What a read gives. */
  bytes;
  #durable;
  /** `{ position, bytes }` for a write and `{ length }` for a truncation, since the last sync. */
  #unsynced = [];

  constructor(bytes = EMPTY) {
    this.bytes = bytes;
    this.#durable = bytes;
  }

  write(bytes, position) {
    this.#change({ position, bytes: Buffer.from(bytes) });
  }

  truncate(length) {
    this.#change({ length });
  }

  sync() {
    this.#durable = this.#unsynced.splice(0).reduce(changed, this.#durable);
  }

  /** As on Linux: the pages count as clean and can still be read, but no later sync writes them. */
  failSync() {
    this.#unsynced = this.#unsynced.map(({ position, bytes, length }) => ({
      length: length ?? Math.max(this.bytes.length, position + bytes.length),
    }));
  }

  /** Each sector of each unsynced write lands or not. Where the file grew without it, zeros or old rubbish show. */
  losePower(random, sectorBytes) {
    const survival = random.pick([0, 0.5, 0.9, 1]);
    const filler = random.pick([0, 0, 0xa5]);
    let image = this.#durable;
    for (const change of this.#unsynced.splice(0)) {
      if (!change.bytes) {
        if (random.chance(0.5)) image = changed(image, change);
        continue;
      }
      const { position, bytes } = change;
      const end = position + bytes.length;
      const length = Math.max(image.length, random.pick([0, end, end, random.int(position, end)]));
      const next = Buffer.alloc(length, filler);
      image.copy(next);
      for (let start = position; start < Math.min(end, length); ) {
        const stop = Math.min(end, (Math.floor(start / sectorBytes) + 1) * sectorBytes);
        if (random.chance(survival)) bytes.copy(next, start, start - position, stop - position);
        start = stop;
      }
      image = next;
    }
    const hasLost = !image.equals(this.bytes);
    this.bytes = image;
    this.#durable = image;
    return hasLost;
  }

  #change(change) {
    this.bytes = changed(this.bytes, change);
    this.#unsynced.push(change);
  }
}

function changed(image, { position, bytes, length = Math.max(image.length, position + bytes.length) }) {
  const next = Buffer.allocUnsafe(length).fill(0, Math.min(length, image.length));
  image.copy(next);
  bytes?.copy(next, position);
  return next;
}
