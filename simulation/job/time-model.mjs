/**
 * The steps of `keyBy`, from the manual's rules and plain arrays. Each takes `(spec, held, records, from, to)`: what it
 * holds, which it changes, and the watermark before and after the batch. A record is `{ id, key, time }`.
 */

function windowsOf({ size, slide = size, offset = 0 }, time) {
  const all = [];
  for (let start = offset + slide * Math.floor((time - offset) / slide); start + size > time; start -= slide) {
    all.push({ start, end: start + size });
  }
  return all;
}

function takeIntoWindows(spec, held, record, isLive) {
  const { key, time } = record;
  if (spec.gap === undefined) {
    return windowsOf(spec, time)
      .filter(isLive)
      .map((span) => {
        const known = held.find((window) => window.key === key && window.start === span.start);
        const window = known ?? held[held.push({ key, ...span, records: [] }) - 1];
        return Object.assign(window, { records: [...window.records, record], isChanged: true });
      });
  }
  const met = held.filter((window) => window.key === key && window.start <= time + spec.gap && window.end >= time);
  const merged = {
    key,
    start: Math.min(time, ...met.map(({ start }) => start)),
    end: Math.max(time + spec.gap, ...met.map(({ end }) => end)),
    records: [...met.flatMap(({ records }) => records), record],
    isChanged: true,
  };
  if (!isLive(merged)) return [];
  held.splice(0, held.length, ...held.filter((window) => !met.includes(window)), merged);
  return [merged];
}

export function runWindows(spec, held, records, from, to) {
  const { allowedLateness = 0, emit } = spec;
  const isLive = ({ end }) => end + allowedLateness > from;
  const late = records.filter((record) => takeIntoWindows(spec, held, record, isLive).length === 0);
  const results = held
    .filter(({ end, isChanged }) => (end <= to ? end > from || isChanged : isChanged && emit === 'updates'))
    .map(({ key, start, end, records: all }) => {
      const times = all.map(({ time }) => time).sort((a, b) => a - b);
      return { key, start, end, value: { ids: all.reduce((sum, { id }) => sum + id, 0), times }, final: end <= to };
    });
  const kept = held.filter(({ end }) => end + allowedLateness > to).map((window) => ({ ...window, isChanged: false }));
  held.splice(0, held.length, ...kept);
  return { results, late };
}

/** Records with an even id are on the left. */
export function runJoin({ lower, upper, outer }, held, records, from, to) {
  const results = [];
  const isLeft = ({ id }) => id % 2 === 0;
  for (const record of records.filter(({ time }) => time >= from)) {
    const own = { ...record, isMatched: false };
    for (const other of held.filter((each) => each.key === own.key && isLeft(each) !== isLeft(own))) {
      const [left, right] = isLeft(own) ? [own, other] : [other, own];
      if (right.time < left.time + lower || right.time > left.time + upper) continue;
      own.isMatched = other.isMatched = true;
      results.push({ key: own.key, left: left.id, right: right.id });
    }
    held.push(own);
  }
  const isGone = (record) => record.time + (isLeft(record) ? upper : -lower) < to;
  for (const record of held.filter((each) => isGone(each) && !each.isMatched)) {
    const side = isLeft(record) ? 'left' : 'right';
    if (outer === side || outer === 'full') results.push({ key: record.key, [side]: record.id });
  }
  held.splice(0, held.length, ...held.filter((each) => !isGone(each)));
  return { results, late: records.filter(({ time }) => time < from) };
}

export function runDuplicates({ within }, held, records, _from, to) {
  const firsts = records.filter((record) => !held.some(({ key }) => key === record.key) && held.push(record));
  held.splice(0, held.length, ...held.filter(({ time }) => time + within > to));
  return { results: firsts.map(({ id }) => id), late: [] };
}

/** A use of a value, a list, a map and timers, in which any slip shows in the results. */
export const usersFunctions = ({ after }) => ({
  *onRecord({ id }, { key, time, watermark, state: { due, queue, seen }, timers }) {
    if (id % 5 === 0 && due.get() !== undefined) timers.delete(due.get());
    due.set(time + after);
    timers.set(time + after);
    queue.push({ id });
    if (id % 11 === 0) queue.replace([...queue].reverse().slice(0, 3));
    if (id % 3 === 0) seen.delete(id % 4);
    else if (seen.has(id % 4)) seen.get(id % 4).push(id);
    else seen.set(id % 4, [id]);
    yield { key, text: `${id} under ${watermark}: ${queue.length}, ${seen.size}` };
  },
  *onTimer({ key, time, watermark, state: { due, queue, seen }, timers }) {
    const first = queue.shift();
    yield { key, text: `${time} under ${watermark}: ${JSON.stringify([first, [...queue], [...seen]])}` };
    if (first?.id % 7 === 0) timers.set(time - 1);
    if (queue.length > 0) return;
    seen.clear();
    due.clear();
  },
});

export function runUsers(spec, held, records, from, to) {
  const { onRecord, onTimer } = usersFunctions(spec);
  const contextOf = (key, time, watermark) => {
    const own = held.find((each) => each.key === key) ?? held[held.push({ key, queue: [], seen: new Map() }) - 1];
    own.timers ??= new Set();
    const queue = {
      push: (item) => own.queue.push(item),
      shift: () => own.queue.shift(),
      replace: (items) => Object.assign(own, { queue: items }),
      get length() {
        return own.queue.length;
      },
      [Symbol.iterator]: () => own.queue.values(),
    };
    const set = (due) => Object.assign(own, { due });
    const state = { due: { get: () => own.due, set, clear: set }, queue, seen: own.seen };
    return {
      key,
      time,
      watermark,
      state,
      timers: { set: (at) => own.timers.add(at), delete: (at) => own.timers.delete(at) },
    };
  };
  const results = records.flatMap((record) => [...onRecord(record, contextOf(record.key, record.time, from))]);
  for (const { key, timers } of held) {
    for (let next = Math.min(...timers); next <= to; next = Math.min(...timers)) {
      timers.delete(next);
      results.push(...onTimer(contextOf(key, next, to)));
    }
  }
  return { results, late: [] };
}

export const MODELS = { windows: runWindows, join: runJoin, duplicates: runDuplicates, users: runUsers };

/** The same steps as a user would write them, with `api` as the package. Each gives `{ results, late }`. */
export function stepsOf(api, timed) {
  const { aggregators, listState, mapState, session, sliding, valueState } = api;
  const keyed = (stream = timed) => stream.keyBy(({ key }) => key);
  const unmerged = {
    initial: () => ({ ids: 0, times: [] }),
    add: ({ ids, times }, { id }, time) => ({ ids: ids + id, times: [...times, time].sort((a, b) => a - b) }),
  };
  return {
    windows({ size, slide = size, offset, gap, hasMerge, allowedLateness, emit }) {
      const all = aggregators.all({
        ids: aggregators.sum(({ id }) => id),
        times: aggregators.collect(({ time }) => time),
      });
      const window = gap === undefined ? sliding(size, slide, { offset }) : session(gap);
      const aggregator = hasMerge || gap !== undefined ? all : unmerged;
      const results = keyed().aggregate(window, aggregator, { name: 'windows', allowedLateness, emit });
      return { results, late: results.late };
    },
    join(spec) {
      const [even, odd] = [0, 1].map((rest) => keyed(timed.filter(({ id }) => id % 2 === rest)));
      const joined = even.intervalJoin(odd, { ...spec, name: 'join' });
      const results = joined.map(({ key, left, right }) => ({ key, left: left?.id, right: right?.id }));
      return { results, late: joined.late };
    },
    duplicates: (spec) => ({
      results: keyed()
        .dropDuplicates({ ...spec, name: 'duplicates' })
        .map(({ id }) => id),
    }),
    users(spec) {
      const state = { due: valueState(), queue: listState(), seen: mapState() };
      return { results: keyed().transformWithState({ name: 'users', state, ...usersFunctions(spec) }) };
    },
  };
}

/** As lines in one order. That of one key's results is kept where the manual gives it. */
export function comparable(name, results) {
  if (name === 'users') return results.toSorted((a, b) => a.key - b.key).map(({ key, text }) => `${key}: ${text}`);
  return results.map((result) => JSON.stringify(result)).sort();
}

/** `int(least, most)` and `pick(items)` make the choices. */
export function randomSpecs({ int, pick }) {
  const size = int(1, 40);
  const shape = pick([{ size }, { size, slide: int(1, 50) }, { size, slide: int(1, 12) }, { gap: int(1, 20) }]);
  const lower = int(-30, 20);
  return {
    windows: {
      ...shape,
      offset: pick([0, int(-20, 20)]),
      hasMerge: pick([true, true, false]),
      allowedLateness: pick([0, int(1, 40)]),
      emit: pick(['final', 'updates']),
    },
    join: { lower, upper: lower + int(0, 40), outer: pick([undefined, 'left', 'right', 'full']) },
    duplicates: { within: int(0, 40) },
    users: { after: int(-5, 40) },
  };
}
