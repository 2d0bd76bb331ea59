import { BEAT_MS } from '../lives.mjs';

const WINDOWS = ['recent', 'sliding'];

/** Sees what a user of the job would, its events and its outputs, and holds that against the history. */
export class Observer {
  hasSeenStart = false;
  #site;
  #feeds;
  #history;

  constructor(site, feeds, history) {
    this.#site = site;
    this.#feeds = feeds;
    this.#history = history;
  }

  /** Follows the events of one life's context. */
  watch(ssc, life) {
    const { process } = life;
    const { world } = this.#site;
    const on = (event, listener) => ssc.on(event, (info) => process.isAlive && listener(info));
    on('recovered', ({ version, unfinishedBatch }) => {
      process.trace(`recovers version ${version}, with ${unfinishedBatch ?? 'no batch'} unfinished`);
      world.count('recoveries');
      this.hasSeenStart = process.hasRecovered = true;
      life.unfinishedBatch = unfinishedBatch;
    });
    on('batchStarted', ({ time }) => {
      const earliest = (life.lastTime ?? this.#history.last.time) + 1;
      const isOnTime = process.clockReadings.some((now) => time === Math.max(now - (now % BEAT_MS), earliest));
      const waiting = { moment: this.#feeds.moment, logLength: this.#feeds.log.length, isOnTime };
      life.start = time === life.unfinishedBatch ? undefined : waiting;
      process.check(!(time <= life.lastTime), `its batch ${time} follows its batch ${life.lastTime}`);
      life.lastTime = time;
    });
    on('batchCompleted', ({ time, idle, timeouts, version }) => {
      process.trace(`completes batch ${time}`);
      // A missed slide runs between the reading of the clock and the batch that it was read for.
      process.clockReadings = process.clockReadings.filter((now) => now >= time + BEAT_MS);
      world.count('timeouts', timeouts);
      life.idleBatches = idle ? life.idleBatches + 1 : 0;
      if (idle) return;
      if (!process.check(life.batch?.isDelivered, `batch ${time} commits undelivered`)) return;
      Object.assign(life.batch, { isCommitted: true, version });
    });
  }

  /** One of its outputs has run. */
  async deliver(life, name, lines, time, idle) {
    const { process } = life;
    const history = this.#history;
    const { world } = this.#site;
    if (!process.isAlive || world.violation) return;
    if (name === 'watermark') [life.watermark] = lines;
    else if (name === 'input') {
      process.trace(`delivers ${idle ? 'idle ' : ''}batch ${time} [${lines.map(({ id }) => id)}]`);
      process.check(!life.build.hasBug || lines.length === 0, 'an output sees a batch whose state cannot be stored');
      life.batch = history.begin(process, {
        time,
        input: lines,
        idle,
        watermark: life.watermark,
        start: life.start,
        isStopping: life.isGraceful !== undefined,
      });
      if (life.batch) history.output(process, life.batch, 'watermark', [life.watermark]);
      life.unseen = new Set(WINDOWS);
    } else if (life.batch && name === 'end') {
      for (const window of life.unseen) history.output(process, life.batch, window, undefined);
      life.batch.isDelivered = true;
      if (!idle && this.#site.isOusted(process)) world.count('late deliveries by a fenced writer');
    } else if (life.batch) {
      history.output(process, life.batch, name, lines);
      if (life.unseen.delete(name)) world.count('windows shown');
    }
    // A slow output leaves room for a crash between two of them.
    if (!idle && process.fault?.among) process.nextCall('output', name);
    if (process.isFrozen || (!idle && world.random.chance(0.15))) await process.sleep(world.random.scale(1, BEAT_MS));
  }
}
