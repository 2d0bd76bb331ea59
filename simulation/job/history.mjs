import { sorted } from '../data.mjs';
import { BEAT_MS } from '../lives.mjs';
import { faultOfWatermark, firstState, runBatch } from './reference.mjs';

/**
 * The one order of batches that all processes must agree on. Where the rules leave a choice that cannot be seen at
 * once, such as whether a cap cut a batch, every result that fits is kept, until the outputs leave none.
 */
export class History {
  /** `{ time, input, results, isDelivered, isCommitted, version }`. The first stands for the empty store. */
  batches = [{ time: -Infinity, results: [], isDelivered: true, isCommitted: true }];
  #site;
  #recipe;
  #feeds;

  constructor(site, recipe, feeds) {
    this.#site = site;
    this.#recipe = recipe;
    this.#feeds = feeds;
  }

  get last() {
    return this.batches.at(-1);
  }

  /** A start at `now` may turn out to be the job's first. */
  mayBeginAt(now) {
    if (this.batches.length === 1) this.last.results.push({ state: firstState(now - (now % BEAT_MS)) });
  }

  /** The state goes back to what `batch` left. Times never do, and that of an abandoned batch is not used again. */
  goBack(batch, abandonedTime = -Infinity) {
    const time = Math.max(this.last.time, abandonedTime);
    const results = batch.results.map(({ state }) => ({ state: { ...state, lastTime: time } }));
    this.batches.push({ time, results, isDelivered: true });
    return this.last;
  }

  /**
   * A batch reaches its first output. `seen` is `{ time, input, idle, start }`, where `start` tells what was waiting
   * when the batch began, unless it is run again. Returns the batch that its other outputs must fit, if that is known.
   */
  begin(process, seen) {
    const { time, input, idle } = seen;
    const isOusted = this.#site.isOusted(process);
    // An ousted writer's view is stale, and its idle batches record nothing.
    if (idle && isOusted) return undefined;
    if (isOusted) {
      process.check(!process.hasDeliveredLate, 'it delivers a second batch after it was fenced');
      process.hasDeliveredLate = true;
    }
    if (time <= this.last.time) return this.#repeat(process, seen, isOusted);
    process.check(this.last.isDelivered, () => `batch ${this.last.time} was passed over before all its outputs ran`);
    this.last.isCommitted = true;
    const problem = this.#feeds.take(input, this.last.results[0].state.position);
    if (!process.check(!problem, () => `in batch ${time}, ${problem}`)) return undefined;
    const batch = { time, input, results: this.#resultsOf(process, seen, isOusted) };
    if (!idle) this.batches.push(batch);
    this.#site.world.count(idle ? 'idle batches' : 'batches');
    return batch;
  }

  /** Another output of the batch has run, or with `lines` undefined, has not. */
  output(process, batch, name, lines) {
    // The order of a window with an inverse is not in the manual, so the reference has none. It must repeat all the same.
    const textOf = (some) => (some ? `[${name === 'sliding' ? sorted(some) : some.join(' | ')}]` : 'no call');
    batch.delivered ??= {};
    batch.delivered[name] ??= String(lines);
    const before = batch.delivered[name];
    process.check(
      before === String(lines),
      () => `in batch ${batch.time}, "${name}" got [${before}], and now [${lines}]`,
    );
    const fitting = batch.results.filter(({ outputs }) => textOf(outputs[name]) === textOf(lines));
    const expected = () => batch.results.map(({ outputs }) => textOf(outputs[name])).join(' or ');
    const problem = () => `in batch ${batch.time}, "${name}" got ${textOf(lines)}, and should get ${expected()}`;
    if (process.check(fitting.length > 0, problem)) batch.results = fitting;
  }

  #repeat(process, { time, input, idle }, isOusted) {
    const batch = this.batches.find((each) => each.time === time && each.input);
    if (!process.check(batch && !idle, () => `batch ${time} comes after batch ${this.last.time}`)) return undefined;
    const ids = (records) => records.map(({ id }) => id).join();
    process.check(ids(input) === ids(batch.input), `batch ${time} had [${ids(batch.input)}], and now [${ids(input)}]`);
    process.check(isOusted || !batch.isCommitted, `batch ${time} is delivered again after its commit`);
    this.#site.world.count('batches delivered again');
    return batch;
  }

  #resultsOf(process, { time, input, idle, watermark, start, isStopping }, isOusted) {
    const recipe = this.#recipe;
    const feeds = this.#feeds;
    const results = [];
    let problem;
    for (const { state } of this.last.results) {
      const whole = runBatch(recipe, state, { time, input, watermark, expires: true });
      const held = whole.hasExpired ? runBatch(recipe, state, { time, input, watermark, expires: false }) : whole;
      const { position } = whole.state;
      const hasLeftInput = start && !isOusted && (feeds.owed(start.moment) || position < start.logLength);
      const mayBeMissedSlide = whole.showsNew && input.length === 0;
      const mayBeCut = recipe.hasCaps && (feeds.mayHaveMore || position < feeds.log.length);
      const mayLeaveLogUnread = recipe.feeds.includes('log') && (isStopping || !start);
      const mayHold = mayBeCut || mayBeMissedSlide || mayLeaveLogUnread;
      const fitting = new Set([...(hasLeftInput ? [] : [whole]), ...(mayHold ? [held] : [])]);
      const isLogLeft = start && !isOusted && position < start.logLength;
      const wrongWatermark = recipe.timed && faultOfWatermark(recipe.timed, state, whole.state, { mayHold, isLogLeft });
      if (wrongWatermark) problem = wrongWatermark;
      else if (whole.missedSlide) problem = `the slide at ${whole.missedSlide} was skipped, with records never shown`;
      else if (start && !start.isOnTime && !isOusted && !mayBeMissedSlide) problem = "its time is not the clock's";
      else if (fitting.size === 0) problem = 'input that was waiting is missing';
      else {
        problem = 'it is called idle, but has work to do';
        results.push(...[...fitting].filter(({ isChanged }) => !(idle && isChanged)));
      }
    }
    process.check(results.length > 0, () => `in batch ${time}, ${problem}`);
    return results;
  }
}
