import { EPOCH_MS } from '../site.mjs';

/** Records that each partition holds from before the job's starting offset. One that is added has none. */
export const FIRST_OFFSET = 2;

/** The input topics, and whoever writes to them. */
export class Input {
  /** `{ key, topic, partition, records, first }` */
  partitions = [];
  isFlowing = true;
  #world;
  #kafka;
  #keys;
  #lastId = 0;
  #padding;

  constructor(site, kafka, { topics, keys }) {
    const { world } = site;
    this.#world = world;
    this.#kafka = kafka;
    this.#keys = keys;
    // Now and then a batch is too large for one parcel, and for one request.
    this.#padding = world.random.chance(0.02) ? 'x'.repeat(300_000) : '';
    for (const [topic, count] of Object.entries(topics)) {
      for (let left = count; left > 0; left--) this.addPartition(topic, FIRST_OFFSET);
    }
    world.background(this.#flow(site, world.random.pick([300, 1000])));
  }

  /** By the true time. No member's clock is ahead of it. */
  get now() {
    return EPOCH_MS + this.#world.now;
  }

  addPartition(topic, first = 0) {
    const partition = this.#kafka.addPartition(topic);
    const { records } = this.#kafka.partitionsOf(topic)[partition];
    this.partitions.push({ key: `${topic}/${partition}`, topic, partition, records, first });
    for (let left = first + 1; left > 0; left--) this.#append(this.partitions.at(-1));
  }

  async #flow(site, gapMsMax) {
    const { random } = this.#world;
    while (!site.isOver) {
      await this.#world.sleep(random.scale(20, gapMsMax));
      for (let left = random.int(1, 2); left > 0 && this.isFlowing; left--) this.#append(random.pick(this.partitions));
    }
  }

  #append({ key, topic, partition, records }) {
    const { random } = this.#world;
    const id = ++this.#lastId;
    const keys = { first: random.int(0, this.#keys - 1), second: random.int(0, this.#keys - 1) };
    const timeout = random.chance(0.1) ? random.scale(50, 1500) : undefined;
    const padding = id < 16 ? this.#padding : '';
    records.push({ id, topic, partition, offset: records.length, keys, timeout, enteredAt: this.now, padding });
    this.#world.trace(`record ${id} enters ${key}`);
  }
}
