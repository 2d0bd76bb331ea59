/** Takes the times in one store's states back to the clock. */
import { RowReader } from '../checkpoint/rows.js';
import { decodeKey } from '../codec/key.js';
import type { StepRow } from '../engine/event-time/timed-step.js';
import { TIME_ROW, WATERMARK } from '../engine/event-time/with-event-time.js';
import { pullBack } from '../engine/windows/contents.js';
import { WINDOW } from '../engine/windows/window-step.js';
import { FIXED } from '../state/deadlines.js';
import type { KeyedState } from '../state/keyed-state.js';
import { KEYED, type Store } from '../state/store.js';
import { eachPage } from '../state/table.js';
import { STEP_ROW, TIMED } from '../state/timed/layout.js';

/** Its changes are left for the next commit. */
export async function pullStatesBack(store: Store, now: number): Promise<void> {
  const ofKind = (kind: string): KeyedState[] => [...store.states].filter(({ info }) => info.kind === kind);
  let watermark = now;
  for (const state of ofKind(WATERMARK)) watermark = Math.min(watermark, await pullWatermark(state, now));
  for (const state of ofKind(TIMED)) pullStep(state, now, watermark);
  for (const state of ofKind(WINDOW)) for (const _ of pullBack(state, now)) await store.relieve();
  for (const state of ofKind(KEYED)) await pullKeys(store, state, now);
}

/** Resolves to the new watermark, which stays as far behind the greatest time as it was, or to `now`. */
async function pullWatermark(state: KeyedState, now: number): Promise<number> {
  const [greatest = now, old = now] = (state.peek(TIME_ROW, true)?.[1] as number[] | undefined) ?? [];
  if (Math.max(greatest, old) <= now) return now;
  const watermark = Math.min(old, now - (old > now ? Math.max(0, greatest - old) : 0));
  for await (const page of eachPage(state.entries())) {
    for (const [key, time] of page) {
      state.set(
        state.open(key),
        key === TIME_ROW ? [Math.min(greatest, now), watermark] : Math.min(time as number, now),
      );
    }
  }
  if (Number.isFinite(watermark)) state.progress = { watermark };
  return old > now ? watermark : now;
}

function pullStep(state: KeyedState, now: number, watermark: number): void {
  const row = state.peek(STEP_ROW, true)?.[1] as StepRow | undefined;
  if (!row || row.watermark <= now) return;
  state.set(state.open(STEP_ROW), { ...row, watermark, reached: Math.max(row.watermark, row.reached ?? now) });
  state.progress = { ...state.info.progress, watermark };
}

/** A deadline that the user has fixed stays. */
async function pullKeys(store: Store, state: KeyedState, now: number): Promise<void> {
  if (state.eventTime !== undefined) state.eventTime = Math.min(state.eventTime, now);
  for await (const rows of eachPage(state.table.scan())) {
    for (const row = new RowReader(rows); row.next(); ) {
      if (!(row.time > now) || row.timeout === FIXED) continue;
      state.setTime(state.open(decodeKey(rows, row.keyStart, row.keyStart + row.keyLength)), now);
    }
    await store.relieve();
  }
}
