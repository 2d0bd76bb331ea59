import { MillpondError } from '../../dist/errors.js';

const TRIES = 4;

/** A `Source` on the simulated Kafka, which behaves as `kafkaStream` does. A topic that it has never read begins at `first`. */
export class Reader {
  #kafka;
  #process;
  #topics;
  #first;
  #only;
  #host;
  /** By `topic/partition`: `{ topic, partition, offset, committed, latest }`. */
  #lanes = new Map();
  /** In a job that runs once. */
  #ends;
  #isStalled = false;
  #isStopped = false;

  constructor(kafka, process, topics, first = 0) {
    this.#kafka = kafka;
    this.#process = process;
    this.#topics = topics;
    this.#first = first;
    this.partitioned = {
      topics,
      skipsLosses: false,
      narrow: (topic, partition, wasAdded) => {
        this.#topics = [topic];
        this.#only = partition;
        if (wasAdded) this.#first = 0;
      },
    };
  }

  async open(host) {
    this.#host = host;
    const found = await this.#surveyPatiently();
    const storedOf = ({ key }) => host.state.peek(key, true)?.[1];
    for (const log of found) {
      const hasBegun = found.some((other) => other.topic === log.topic && storedOf(other) !== undefined);
      const lane = this.#laneOf(log, storedOf(log) ?? Math.max(log.start, hasBegun ? 0 : this.#first));
      if (!hasBegun) lane.isNew = true;
    }
    for (const lane of this.#lanes.values()) if (lane.isNew) this.#move(lane, lane.offset);
    if (host.once) this.#ends = new Map(found.map(({ key, end }) => [key, end]));
  }

  async read(push) {
    const found = await this.#survey().catch(() => undefined);
    if (this.#isStopped) throw new MillpondError('CLOSED', 'The source has stopped.');
    this.#isStalled = !found;
    if (!found) return { range: undefined, cut: false, stalled: true };
    const range = [];
    let isBehind = false;
    for (const log of found) {
      const lane = this.#laneOf(log, log.start);
      const end = Math.max(lane.offset, this.#ends ? (this.#ends.get(log.key) ?? 0) : log.end);
      const until = Math.min(end, lane.offset + this.#process.recordsMax);
      lane.latest = log.end;
      isBehind ||= until < end;
      if (until > lane.offset) range.push([log.key, lane.offset, until]);
      await this.#take(push, log, lane.offset, until, 'SOURCE_FAILED');
    }
    // Held back by the size of a batch, or by a rate limit.
    const cut = isBehind && this.#host.random() < 0.8;
    this.#isStalled = isBehind && !cut;
    return { range: range.length > 0 ? range : undefined, cut, stalled: isBehind };
  }

  async replay(push, range) {
    const found = await this.#surveyPatiently();
    for (const [key, from, until] of range) {
      const log = found.find((each) => each.key === key);
      await this.#take(push, log, from, until, 'INPUT_CHANGED');
    }
  }

  committed() {
    for (const lane of this.#lanes.values()) {
      const log = this.#kafka.topics.get(lane.topic)?.[lane.partition];
      lane.committed = lane.offset;
      if (log) log.spent = Math.max(log.spent, lane.offset);
    }
  }

  msUntilMore() {
    return this.#isStalled ? 100 : undefined;
  }

  lag() {
    return [...this.#lanes.values()].map(({ topic, partition, committed, latest }) => {
      return { topic, partition, committed, offsets: Math.max(0, latest - committed) };
    });
  }

  stop() {
    this.#isStopped = true;
  }

  async #take(push, log, from, until, code) {
    if (from < log.start) throw new MillpondError(code, `${log.key} has been trimmed to ${log.start}, past ${from}.`);
    if (from === until) return;
    await push(log.records.slice(from, until).map((record) => ({ ...record })));
    this.#move(this.#laneOf(log, from), until);
  }

  #laneOf({ key, topic, partition, end }, offset) {
    if (!this.#lanes.has(key)) this.#lanes.set(key, { key, topic, partition, offset, committed: offset, latest: end });
    return this.#lanes.get(key);
  }

  #move(lane, offset) {
    const { state } = this.#host;
    lane.offset = offset;
    state.set(state.open(lane.key), offset);
  }

  #survey() {
    const logsOf = (topic) =>
      this.#kafka.partitionsOf(topic).map(({ records, start }, partition) => {
        return { key: `${topic}/${partition}`, topic, partition, records, start, end: records.length };
      });
    const isOwn = ({ partition }) => partition === (this.#only ?? partition);
    return this.#kafka.request(this.#process, 'fetch', () => this.#topics.flatMap(logsOf).filter(isOwn));
  }

  async #surveyPatiently() {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#survey();
      } catch (error) {
        if (tries === TRIES || this.#isStopped) throw error;
        await this.#process.sleep(50 * tries);
      }
    }
  }
}
