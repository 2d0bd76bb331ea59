/** What a job must compute, from the manual's rules and plain Maps. It shares no code with the product. */
import { compareKeys, linesOf } from '../data.mjs';
import { fold, timedRecord } from './recipe.mjs';
import { comparable, MODELS } from './time-model.mjs';

/** `origin` is the tick at or before the job's first start. */
export function firstState(origin) {
  const keyed = { sums: new Map(), totals: new Map(), sessions: new Map() };
  const timed = { watermark: -Infinity, greatest: -Infinity, greatestInLog: -Infinity, held: {} };
  return {
    origin,
    ...keyed,
    timed,
    isSeeded: false,
    watermark: -Infinity,
    position: 0,
    earlier: [],
    lastTime: -Infinity,
  };
}

/**
 * One batch: the state after it, and the lines of each output. `isChanged` and `hasExpired` tell what happened, and
 * `missedSlide` is a slide that had to run before this batch and did not.
 */
export function runBatch(recipe, before, { time, input, watermark, expires }) {
  const state = { ...before, lastTime: time, position: before.position + input.filter(isFromLog).length };
  const result = { state, outputs: {}, isChanged: input.length > 0, hasExpired: false };
  const isDue = (entry, timeout) => {
    const isLate = time > entry.time + (entry.timeout ?? timeout ?? Infinity);
    if (isLate && expires) result.hasExpired = result.isChanged = true;
    return isLate && expires;
  };
  runSums(recipe.sums, result, time, input, isDue);
  if (recipe.totals) runTotals(recipe.totals, result, time, input, isDue);
  if (recipe.sessions) runSessions(recipe.sessions, result, input);
  result.outputs.watermark = [watermark];
  if (recipe.timed) runTimed(recipe.timed, result, input, watermark);
  runWindows(recipe, result, before.lastTime, time, input);
  return result;
}

/** How far a batch's watermark goes depends on what it left unread, so it is taken as seen, and held against the rules. */
export function faultOfWatermark({ delay }, before, after, { mayHold, isLogLeft }) {
  const [old, { watermark, greatest, greatestInLog }] = [before.timed.watermark, after.timed];
  const most = Math.max(old, (isLogLeft ? greatestInLog : greatest) - delay);
  const least = mayHold ? old : most;
  return watermark >= least && watermark <= most ? undefined : `the watermark is ${watermark}, not ${least} to ${most}`;
}

function runTimed({ steps }, result, input, seen) {
  const before = result.state.timed;
  const greatestOf = (records, old) => Math.max(old, ...records.map(({ eventTime }) => eventTime));
  const timed = {
    watermark: seen ?? before.watermark,
    greatest: greatestOf(input, before.greatest),
    greatestInLog: greatestOf(input.filter(isFromLog), before.greatestInLog),
    held: structuredClone(before.held),
  };
  for (const [name, spec] of Object.entries(steps)) {
    timed.held[name] ??= [];
    const { results, late } = MODELS[name](
      spec,
      timed.held[name],
      input.map(timedRecord),
      before.watermark,
      timed.watermark,
    );
    result.outputs[name] = comparable(name, results);
    result.outputs[`${name} late`] = comparable('late', late);
  }
  result.state.timed = timed;
  if (seen !== undefined) result.isChanged = true;
}

const isFromLog = (record) => record.feed === 'log';

function byDeadline(entries, timeout = Infinity) {
  const deadlineOf = (entry) => Math.min(Number.MAX_VALUE, entry.time + (entry.timeout ?? timeout));
  return [...entries].sort(([a, first], [b, second]) => deadlineOf(first) - deadlineOf(second) || compareKeys(a, b));
}

function runSums({ timeout, initialKeys }, result, time, input, isDue) {
  const { state, outputs } = result;
  const sums = new Map(state.sums);
  for (let key = 0; key < initialKeys && !state.isSeeded; key++) {
    sums.set(key, { total: key, time });
    result.isChanged = true;
  }
  outputs.sums = [];
  for (const record of input) {
    const old = sums.get(record.key);
    const total = fold(old?.total, record);
    if (record.action === 'remove') sums.delete(record.key);
    else sums.set(record.key, { total, time, timeout: record.timeout ?? old?.timeout });
    outputs.sums.push(`${record.key}=${total}`);
  }
  for (const [key, entry] of byDeadline(sums, timeout)) {
    if (!isDue(entry, timeout)) continue;
    sums.delete(key);
    outputs.sums.push(`${key} timed out at ${entry.total}`);
  }
  Object.assign(state, { sums, isSeeded: true });
  outputs['all sums'] = linesOf(sums);
}

function runTotals({ timeout }, { state, outputs }, time, input, isDue) {
  const totals = new Map(state.totals);
  for (const key of new Set(input.map((record) => record.key))) {
    const records = input.filter((record) => record.key === key);
    if (records.at(-1).action === 'remove') totals.delete(key);
    else totals.set(key, { total: records.reduce(fold, totals.get(key)?.total), time });
  }
  for (const [key, entry] of totals) if (isDue(entry, timeout)) totals.delete(key);
  state.totals = totals;
  outputs.totals = linesOf(totals);
}

function runSessions({ timeout, lateness }, { state, outputs }, input) {
  const sessions = new Map(state.sessions);
  outputs.sessions = [];
  const expire = (key) => {
    if (!(state.watermark > sessions.get(key)?.time + timeout)) return;
    outputs.sessions.push(`${key} timed out at ${sessions.get(key).total}`);
    sessions.delete(key);
  };
  for (const record of input) {
    state.watermark = Math.max(state.watermark, record.eventTime - lateness);
    expire(record.key);
    const old = sessions.get(record.key);
    sessions.set(record.key, { total: fold(old?.total, record), time: Math.max(old?.time ?? 0, record.eventTime) });
  }
  for (const [key] of byDeadline(sessions, timeout)) expire(key);
  state.sessions = sessions;
  outputs['all sessions'] = linesOf(sessions);
}

function runWindows({ recent, sliding }, result, lastTime, time, input) {
  const { state, outputs } = result;
  const all = [...state.earlier, ...input.map((record) => ({ record, time }))];
  const contentsAt = ({ length, slide }) => {
    const firstSlideFrom = (from) => state.origin + slide * Math.ceil((from - state.origin) / slide);
    for (const each of all) {
      const first = firstSlideFrom(each.time);
      if (first - length >= each.time || first <= lastTime) continue;
      if (first < time) result.missedSlide = first;
      if (first === time) result.isChanged = result.showsNew = true;
    }
    if (firstSlideFrom(time) !== time) return undefined;
    return all.filter((each) => each.time > time - length).map(({ record }) => record);
  };
  const inRecent = recent && contentsAt(recent);
  if (inRecent) outputs.recent = [inRecent.map(({ id }) => id).join()];
  const inSliding = sliding && contentsAt(sliding);
  if (inSliding) {
    const sums = new Map();
    for (const { key, id } of inSliding) sums.set(key, { total: (sums.get(key)?.total ?? 0) + id });
    outputs.sliding = linesOf(sums);
  }
  state.earlier = all.filter((each) => each.time > time - Math.max(recent?.length ?? 0, sliding?.length ?? 0));
}
