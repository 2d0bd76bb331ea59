import { Receiver } from '../../dist/index.js';
import { BEAT_MS } from '../lives.mjs';

/** All the input that was ever offered to a job, and what the job has promised about it. */
export class Feeds {
  /** Set to false to let the input run dry. */
  isFlowing = true;
  /** The replayable source's records. */
  log = [];
  logAcknowledged = 0;
  /** Counts acknowledgements, to tell which came before a batch started. */
  moment = 0;
  #world;
  #keys;
  /** By record id: `{ record, sender, group, acknowledgedAt, isTaken }`. */
  #offers = [];
  #waiting = new Set();
  #eventTime = 100;

  constructor(world, recipe) {
    this.#world = world;
    this.#keys = recipe.keys;
  }

  /** Each process has a receiver of its own, which sends each record once, and may not wait for the answer. */
  receiverOf(process) {
    const { random } = this.#world;
    const feeds = this;
    const patience = random.pick([0, 0.7, 1]);
    return new (class extends Receiver {
      async onStart() {
        while (!this.isStopped() && process.isAlive && feeds.isFlowing) {
          const records = feeds.#offer('receiver', process);
          const stored = this.storeAll(records).then(
            () => feeds.acknowledge(process, records),
            () => {},
          );
          if (random.chance(patience)) await stored;
          await process.sleep(feeds.#pause());
        }
      }
      onStop() {}
    })();
  }

  /** `taken()` gives the records that have left the queue. */
  queueOf(process) {
    const queue = [];
    const pushed = [];
    this.#keepOffering(process, () => {
      pushed.push(this.#offer('queue', process));
      queue.push(pushed.at(-1));
    });
    return { queue, taken: () => pushed.slice(0, pushed.length - queue.length).flat() };
  }

  /** The log grows while the process lives, and is read by position. */
  logSourceOf(process, recordsMax, isOusted) {
    this.#keepOffering(process, () => this.log.push(...this.#offer('log')));
    const slice = (from, until) => {
      const problem = `it reads the log from ${from}, after it acknowledged ${this.logAcknowledged}`;
      process.check(from >= this.logAcknowledged || isOusted(), problem);
      return this.log.slice(from, until);
    };
    return {
      initialPosition: () => 0,
      read: (from) => {
        const until = Math.min(this.log.length, from + recordsMax);
        return { records: slice(from, until), until, hasMore: until < this.log.length };
      },
      replay: slice,
      acknowledge: (position) => {
        if (process.isAlive) this.logAcknowledged = Math.max(this.logAcknowledged, position);
      },
    };
  }

  acknowledge(process, records) {
    if (!process.isAlive) return;
    process.trace(`acknowledges ${records.map(({ id }) => id)}`);
    for (const { id } of records) this.#offers[id].acknowledgedAt ??= ++this.moment;
    this.#world.count('acknowledged records', records.length);
  }

  /** Notes the input of a new batch, which follows `position` of the log. Returns what is wrong with it, if anything. */
  take(input, position) {
    let next = position;
    for (const [rank, record] of input.entries()) {
      const offer = this.#offers[record.id];
      if (JSON.stringify(offer?.record) !== JSON.stringify(record)) return `record ${record.id} has changed`;
      if (record.feed === 'log') {
        if (this.log[next++]?.id !== record.id) return `record ${record.id} is not number ${next} of the log`;
        continue;
      }
      if (offer.isTaken) return `record ${record.id} is counted twice`;
      const inGroup = record.id - offer.group[0].id;
      if (offer.group.some(({ id }, at) => input[rank - inGroup + at]?.id !== id)) {
        return `record ${record.id} came without the rest of its group`;
      }
      for (const other of this.#waiting) {
        if (other.record.id >= record.id) break;
        if (other.sender !== offer.sender || other.record.feed !== record.feed) continue;
        return `record ${record.id} came before record ${other.record.id}`;
      }
      offer.isTaken = true;
      this.#waiting.delete(offer);
    }
    return undefined;
  }

  /** The batch that took `input` has been abandoned. */
  giveBack(input) {
    const offers = input.map(({ id }) => this.#offers[id]).filter(({ sender }) => sender);
    for (const offer of offers) offer.isTaken = false;
    this.#waiting = new Set([...offers, ...this.#waiting].sort((a, b) => a.record.id - b.record.id));
  }

  /** A record that was acknowledged by `moment` and has reached no batch. */
  owed(moment = this.moment) {
    for (const offer of this.#waiting) if (offer.acknowledgedAt <= moment) return offer.record;
    return undefined;
  }

  /** Whether a record that has reached no batch may be in the write-ahead log. */
  get mayHaveMore() {
    return this.#waiting.size > 0;
  }

  #keepOffering(process, offer) {
    process.after(this.#pause(), () => {
      if (!process.isAlive || !this.isFlowing) return;
      offer();
      this.#keepOffering(process, offer);
    });
  }

  #pause() {
    return this.#world.random.scale(5, 4 * BEAT_MS);
  }

  #offer(feed, sender) {
    const { random } = this.#world;
    const group = [];
    for (let left = random.scale(1, 5); left > 0; left--) {
      this.#eventTime += random.int(0, 8);
      const record = {
        id: this.#offers.length,
        feed,
        key: random.int(0, this.#keys - 1),
        action: random.pick(['update', 'update', 'change in place', 'change in place', 'remove']),
        timeout: random.chance(0.1) ? random.int(1, 3 * BEAT_MS) : undefined,
        eventTime: this.#eventTime - (random.chance(0.2) ? random.int(0, 60) : 0),
      };
      group.push(record);
      this.#offers.push({ record, sender, group });
      if (sender) this.#waiting.add(this.#offers.at(-1));
    }
    return group;
  }
}
