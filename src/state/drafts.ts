import { withRoom } from './typed-arrays.js';

export const EXISTS = 1;
/** The value is in `values`. Without this it is still only in the committed row. */
export const LOADED = 2;
/** The value was set, and not only got. */
export const ASSIGNED = 4;

const ROOM_MIN = 64;

/** The keys touched since the last commit, by column. A draft is a number that indexes each column. */
export class Drafts {
  count = 0;
  slots = new Int32Array(ROOM_MIN);
  flags = new Uint8Array(ROOM_MIN);
  times = new Float64Array(ROOM_MIN);
  timeouts = new Float64Array(ROOM_MIN);
  values: unknown[] = [];

  add(slot: number, exists: boolean, time: number, timeout: number): number {
    const draft = this.count++;
    if (draft === this.slots.length) {
      this.slots = withRoom(this.slots, 2 * draft);
      this.flags = withRoom(this.flags, 2 * draft);
      this.times = withRoom(this.times, 2 * draft);
      this.timeouts = withRoom(this.timeouts, 2 * draft);
    }
    this.slots[draft] = slot;
    this.flags[draft] = exists ? EXISTS : 0;
    this.times[draft] = time;
    this.timeouts[draft] = timeout;
    if (draft === this.values.length) this.values.push(undefined);
    return draft;
  }

  /** Takes back the last draft. */
  pop(): void {
    this.values[--this.count] = undefined;
  }

  clear(): void {
    this.values.fill(undefined, 0, this.count);
    this.count = 0;
  }
}
