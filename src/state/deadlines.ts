import { withRoom } from './typed-arrays.js';

export const NEVER = Number.POSITIVE_INFINITY;
/** The deadline of a key that has a timeout and no time yet. It is due before all others, to be given one. */
export const UNSTAMPED = Number.NEGATIVE_INFINITY;

/** The timeout of a key whose deadline is fixed. Its time is that deadline. */
export const FIXED = 0;

/** Whether a key of the library is gone. Without a `ttl`, other timeouts are a job's, and the job's to act on. */
export function hasExpired(time: number, ownTimeout: number, ttl: number, now: number): boolean {
  if (ttl === NEVER && ownTimeout !== FIXED) return false;
  const deadline = deadlineOf(time, ownTimeout, ttl);
  return deadline !== UNSTAMPED && deadline < now;
}

/** The last moment at which a key is still alive. `time` and `ownTimeout` may be `NONE`. */
export function deadlineOf(time: number, ownTimeout: number, defaultTimeout: number): number {
  const timeout = Number.isNaN(ownTimeout) ? defaultTimeout : ownTimeout;
  if (timeout === NEVER) return NEVER;
  return Number.isNaN(time) ? UNSTAMPED : time + timeout;
}

/**
 * A heap of slots by deadline. An entry may be earlier than its slot's deadline, and is put right only when it
 * comes due, so a busy key costs nothing at each record.
 */
export class Deadlines {
  readonly #deadlineOf: (slot: number) => number;
  #times = new Float64Array(16);
  #slots = new Int32Array(16);
  /** By slot: its place in the heap, or -1. */
  #places = new Int32Array(0);
  #size = 0;

  constructor(deadlineOfSlot: (slot: number) => number) {
    this.#deadlineOf = deadlineOfSlot;
  }

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  /** The slot's deadline has changed. */
  update(slot: number): void {
    const deadline = this.#deadlineOf(slot);
    const place = slot < this.#places.length ? this.#places[slot]! : -1;
    if (place < 0) {
      if (deadline !== NEVER) this.#add(slot, deadline);
    } else if (deadline === NEVER) {
      this.#places[slot] = -1;
      const last = --this.#size;
      if (place !== last) this.#settle(place, this.#slots[last]!, this.#times[last]!);
    } else if (deadline < this.#times[place]!) this.#settle(place, slot, deadline);
  }

  /** The slots whose deadline is before `time`, in no order. They stay in the heap until they change. */
  due(time: number): number[] {
    const candidates: number[] = [];
    for (const places = [0]; places.length > 0; ) {
      const place = places.pop()!;
      if (place >= this.#size || this.#times[place]! >= time) continue;
      candidates.push(this.#slots[place]!);
      places.push(2 * place + 1, 2 * place + 2);
    }
    return candidates.filter((slot) => {
      const deadline = this.#deadlineOf(slot);
      if (deadline >= time) this.#settle(this.#places[slot]!, slot, deadline);
      return deadline < time;
    });
  }

  #add(slot: number, deadline: number): void {
    const place = this.#size++;
    this.#times = withRoom(this.#times, this.#size);
    this.#slots = withRoom(this.#slots, this.#size);
    this.#places = withRoom(this.#places, slot + 1, -1);
    this.#settle(place, slot, deadline);
  }

  /** Puts the entry where it belongs, starting from the hole at `from`. */
  #settle(from: number, slot: number, time: number): void {
    const times = this.#times;
    let hole = from;
    for (let parent = (hole - 1) >> 1; hole > 0 && times[parent]! > time; parent = (hole - 1) >> 1) {
      this.#put(hole, this.#slots[parent]!, times[parent]!);
      hole = parent;
    }
    for (let child = 2 * hole + 1; child < this.#size; child = 2 * hole + 1) {
      if (child + 1 < this.#size && times[child + 1]! < times[child]!) child++;
      if (times[child]! >= time) break;
      this.#put(hole, this.#slots[child]!, times[child]!);
      hole = child;
    }
    this.#put(hole, slot, time);
  }

  #put(place: number, slot: number, time: number): void {
    this.#times[place] = time;
    this.#slots[place] = slot;
    this.#places[slot] = place;
  }
}
