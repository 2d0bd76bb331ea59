import { MillpondError } from '../../dist/errors.js';
import { Coordinator, Seat } from './group.mjs';
import { Reader } from './reader.mjs';

const MISHAPS = ['lost Kafka requests', 'lost Kafka replies', 'Kafka requests that landed late'];

/** Topics, notes and one group, with no more than the promises of src/cluster/broker.ts. */
export class Kafka {
  /** By name, a list of `{ records, start, spent }`. Before `start` all is trimmed, and before `spent` a commit has used it. */
  topics = new Map();
  /** How likely each request is to meet a mishap. */
  mishaps = 0;
  #notes = new Map();
  #downUntil = 0;
  #world;

  constructor(world) {
    this.#world = world;
    this.group = new Coordinator(world);
  }

  addPartition(topic) {
    if (!this.topics.has(topic)) this.topics.set(topic, []);
    return this.topics.get(topic).push({ records: [], start: 0, spent: 0 }) - 1;
  }

  goDown(forMs) {
    this.#world.trace(`Kafka is down for ${forMs} ms`);
    this.#world.count('Kafka outages');
    this.#downUntil = this.#world.now + forMs;
  }

  partitionsOf(topic) {
    if (this.topics.has(topic)) return this.topics.get(topic);
    throw new MillpondError('NOT_FOUND', `There is no topic ${topic}.`);
  }

  /** The `Broker` that one process sees. It shows each view just before the member hears it, and each note that it posts. */
  viewOf(process, { onView, onNote }) {
    const request = (...args) => this.request(process, ...args);
    const idOf = (board, { topic, partition }) => `${board}/${topic}/${partition}`;
    return {
      sizesOf: (topics) => request('sizes', () => topics.map((topic) => this.partitionsOf(topic).length)),
      createTopic: (topic, partitions) =>
        request('make topic', () => {
          if (!this.topics.has(topic)) for (let left = partitions; left > 0; left--) this.addPartition(topic);
        }),
      deleteTopics: (topics) =>
        request('delete topics', () => {
          for (const topic of topics) this.topics.delete(topic);
        }),
      send: (topic, messages) => {
        const copies = messages.map(({ partition, bytes }) => ({ partition, value: Buffer.from(bytes) }));
        return request('send', (isWhole) => this.#append(process, topic, copies, isWhole));
      },
      reader: ({ topic, partition }) => {
        const reader = new Reader(this, process, [topic]);
        reader.partitioned.narrow(topic, partition, true);
        return reader;
      },
      trim: (positions) => request('trim', () => this.#trim(process, positions)),
      post: (board, notes) => {
        notes.forEach(onNote);
        return request('post', () => {
          for (const note of notes) this.#notes.set(idOf(board, note), note);
        });
      },
      notes: (board, partitions) =>
        request('notes', () => partitions.flatMap((partition) => this.#notes.get(idOf(board, partition)) ?? [])),
      join: (terms, listener) => {
        process.hasJoined = true;
        return new Seat(this.#world, this, process, terms, (view, askedAt) => {
          onView(view, askedAt);
          listener.onView(view);
        });
      },
      membersOf: () => request('members', () => this.group.names),
      close() {},
    };
  }

  /** One attempt. `effect(isWhole)` runs when the request lands, which may be after its rejection or its sender's death. */
  request(process, verb, effect) {
    const world = this.#world;
    const { random } = world;
    const latency = () => 0.5 + random.next() * (random.chance(this.mishaps) ? 400 : 2);
    return new Promise((resolve, reject) => {
      const mustFail = process.isAlive && process.nextCall('kafka', verb);
      const isDown = !process.isAlive || world.now < this.#downUntil;
      const odds = verb === 'send' ? 3 * this.mishaps : this.mishaps;
      const mishap = !isDown && (mustFail || random.chance(odds)) ? random.pick(MISHAPS) : undefined;
      if (mishap) world.count(mishap);
      if (isDown || mishap) {
        process.isCutOff = true;
        process.after(10 * latency(), () => reject(new MillpondError('UNAVAILABLE', `Kafka failed to ${verb}.`)));
        if (isDown || mishap === 'lost Kafka requests') return;
      }
      const land = async () => {
        await world.sleep(mishap === 'Kafka requests that landed late' ? random.scale(5, 3000) : latency());
        const [outcome] = await Promise.allSettled([(async () => effect(!mishap))()]);
        if (mishap) return;
        await process.sleep(latency());
        if (outcome.status === 'fulfilled') resolve(outcome.value);
        else reject(outcome.reason);
      };
      if (process.isFrozen && random.chance(0.5)) process.after(0, land);
      else land();
    });
  }

  #append(process, topic, messages, isWhole) {
    const world = this.#world;
    const { random } = world;
    const isTwice = random.chance(this.mishaps);
    for (const [partition, { records }] of this.partitionsOf(topic).entries()) {
      const own = messages.filter((message) => message.partition === partition);
      const landed = isWhole ? own : own.slice(0, random.int(0, own.length));
      if (landed.length < own.length) world.count('sends that landed in part');
      if (landed.length === 0) continue;
      if (records.some(({ value }) => value.equals(landed[0].value))) world.count('parcels that landed again');
      records.push(...landed, ...(isTwice ? landed : []));
      world.trace(`${process.name} fills ${topic}/${partition} up to ${records.length}`);
    }
  }

  #trim(process, positions) {
    for (const { topic, partition, offset } of positions) {
      const log = this.partitionsOf(topic)[partition];
      this.#world.check(offset <= log.spent, `${process.name} trims ${topic}/${partition} past its last commit`);
      log.start = Math.max(log.start, offset);
      this.#world.trace(`${process.name} trims ${topic}/${partition} to ${offset}`);
      this.#world.count('trims of a hop');
    }
  }
}
