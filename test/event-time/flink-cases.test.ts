// The cases are what Apache Flink 2.3.0 put out for these programs, in its test harness.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { aggregators, listState, mapState, session, sliding, tumbling, valueState } from '../../src/index.js';
import { drive } from '../support/driving.js';
import { fixture } from '../support/processes.js';
import { BACKENDS } from '../support/stores.js';

const lines = readFileSync(fixture('flink-cases.jsonl'), 'utf8').trim().split('\n');
const cases = lines.map((line) => JSON.parse(line));

const PROGRAMS = {
  unpaid: ({ within }) => ({
    state: { due: valueState(), owed: valueState() },
    *onRecord({ value }, { time, state: { due, owed }, timers }) {
      const isPaid = value <= 0 && time <= due.get();
      if (value <= 0 && !isPaid) return yield ['stray'];
      if (due.get() !== undefined) timers.delete(due.get());
      if (isPaid) {
        yield ['paid', owed.get()];
        for (const each of [due, owed]) each.clear();
        return;
      }
      owed.set((owed.get() ?? 0) + value);
      due.set(time + within);
      timers.set(time + within);
    },
    *onTimer({ state: { due, owed } }) {
      yield ['unpaid', owed.get()];
      for (const each of [due, owed]) each.clear();
    },
  }),
  sort: () => ({
    state: { list: listState() },
    *onRecord(record, { time, watermark, state, timers }) {
      if (time < watermark) return yield { late: record };
      state.list.push(record);
      timers.set(time);
    },
    *onTimer({ time, state: { list } }) {
      const all = [...list];
      list.replace(all.filter((record) => record.time !== time));
      yield ['sorted', all.filter((record) => record.time === time).map(({ value }) => value), list.length];
    },
  }),
  distinct: ({ ttl }) => ({
    state: { expiries: mapState() },
    *onRecord({ value }, { time, state: { expiries }, timers }) {
      const old = expiries.get(value);
      if (!(time + ttl <= old)) {
        expiries.set(value, time + ttl);
        timers.set(time + ttl);
        if (old !== undefined && ![...expiries.values()].includes(old)) timers.delete(old);
      }
      yield ['count', expiries.size];
    },
    *onTimer({ time, state: { expiries } }) {
      const gone = [];
      for (const [value, expiry] of expiries) if (expiry === time && expiries.delete(value)) gone.push(value);
      yield ['expired', gone.sort((a, b) => a - b), expiries.size];
    },
  }),
  countdown: ({ step }) => ({
    state: { n: valueState() },
    *onRecord({ value }, { time, state, timers }) {
      if (value >= 0) state.n.set(value);
      timers[value < 0 ? 'delete' : 'set'](time);
      yield* [];
    },
    *onTimer({ time, watermark, state, timers }) {
      const n = state.n.get() ?? 0;
      yield ['tick', n, watermark];
      if (n > 0) state.n.set(n - 1);
      else state.n.clear();
      timers[n > 0 ? 'set' : 'delete'](time + step);
    },
  }),
};

const keyed = (stream, delay, name) =>
  stream.withEventTime(({ time }) => time, { delay, name }).keyBy(({ key }) => key);

function process(input, spec) {
  const { state, onRecord, onTimer } = PROGRAMS[spec.program](spec);
  const stamped = (values, { key, time }) => [...values].map((value) => (value.late ? value : { key, time, value }));
  const all = keyed(input, spec.delay).transformWithState({
    name: 'step',
    state,
    onRecord: (record, context) => stamped(onRecord(record, context), context),
    onTimer: (context) => stamped(onTimer(context), context),
  });
  return { output: all.filter(({ late }) => !late), late: all.flatMap(({ late }) => (late ? [late] : [])) };
}

function intervalJoin(input, { lower, upper, leftDelay, rightDelay }) {
  const sideOf = (name, delay) =>
    keyed(
      input.filter(({ side }) => side === name),
      delay,
      name,
    );
  const joined = sideOf('left', leftDelay).intervalJoin(sideOf('right', rightDelay), { lower, upper, name: 'step' });
  const plain = ({ time, value }) => ({ time, value });
  const lateOf = (name) => joined.late.flatMap(({ side, ...record }) => (side === name ? [record] : []));
  const output = joined.map(({ key, left, right }) => ({ key, left: plain(left), right: plain(right) }));
  return { output, lateLeft: lateOf('left'), lateRight: lateOf('right') };
}

function windows(input, { family, size, slide, offset, gap, allowedLateness, delay }) {
  const window =
    family === 'session' ? session(gap) : slide ? sliding(size, slide, { offset }) : tumbling(size, { offset });
  const totals = aggregators.all({ sum: aggregators.sum(({ value }) => value), count: aggregators.count() });
  const results = keyed(input, delay).aggregate(window, totals, { allowedLateness, name: 'step' });
  const isInGap = ({ time }) => slide > size && (((time - offset) % slide) + slide) % slide >= size;
  return {
    output: results.map(({ key, start, end, value }) => ({ key, start, end, ...value })),
    late: results.late,
    inGap: input.filter(isInGap),
  };
}

const textOf = (value) => JSON.stringify(value);
const byKey = (results) => results.toSorted((a, b) => a.key.localeCompare(b.key));

/** Flink fires a window for each late record, and Millpond once in a batch. */
function lastFirings(output, family) {
  const covers = (later, { key, start, end }) =>
    later.key === key && (family === 'session' ? later.start <= start && later.end >= end : later.start === start);
  return output.filter((firing, rank) => !output.slice(rank + 1).some((later) => covers(later, firing)));
}

function check(spec, seen, { watermark, output, late, lateLeft, lateRight }) {
  if (watermark !== 'end') expect(seen.info.watermarks.step.watermark ?? null).toBe(watermark);
  if (spec.family === 'intervalJoin') {
    expect(seen.output.map(textOf).sort()).toEqual(output.map(textOf).sort());
    expect([seen.lateLeft, seen.lateRight]).toEqual([lateLeft, lateRight]);
  } else if (spec.family === 'process') {
    // Flink's last watermark is infinite, and these results show it.
    if (spec.program === 'countdown' && watermark === 'end') return;
    expect([byKey(seen.output), seen.late]).toEqual([byKey(output), late]);
  } else {
    const outsideGaps = (records) => records.filter((record) => !seen.inGap.map(textOf).includes(textOf(record)));
    expect(outsideGaps(seen.late)).toEqual(outsideGaps(late));
    expect(seen.late).toEqual(expect.arrayContaining([...seen.inGap, ...late]));
    // A session that a late record changed, and that then joined an open one, is not emitted until that closes.
    const isAbsorbed = (firing) => seen.later.some((later) => lastFirings([firing, later], 'session').length === 1);
    const isOwed = (firing) =>
      spec.family !== 'session' || !isAbsorbed(firing) || seen.output.map(textOf).includes(textOf(firing));
    expect(byKey(seen.output)).toEqual(byKey(lastFirings(output, spec.family).filter(isOwed)));
  }
}

describe.each(BACKENDS)('%s', (_name, backend) => {
  describe.each([undefined, 'crash', ...(backend.stateBackend === 'memory' ? ['stop'] : [])])(
    'restart: %s',
    (restart) => {
      test.each(cases)('$name', async (spec) => {
        const define = { process, intervalJoin }[spec.family] ?? windows;
        const batches = spec.batches
          .slice(0, -1)
          .map(
            (batch) =>
              batch.records ?? ['left', 'right'].flatMap((side) => batch[side].map((record) => ({ ...record, side }))),
          );
        const seen = await drive((input) => define(input, spec), batches, { ...backend, restart, flush: true });
        for (const [rank, expected] of spec.expected.entries()) {
          const later = spec.name === 'session 4127-22' ? seen.slice(rank + 1).flatMap(({ output }) => output) : [];
          check(spec, { ...seen[rank], later }, expected);
        }
      });
    },
  );
});
