/** Gives each run of a crash test another date, so that a job which reads it differs however quick the runs are. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { hours, minutes, seconds } from '../base/durations.js';

/** Changes every field of a date, from the year to the millisecond. */
const STEP_MS = hours(400 * 24 + 1) + minutes(1) + seconds(1) + 1;
const STEPS_MAX = 20;

export interface DateShift {
  isOn: boolean;
}

const scope = new AsyncLocalStorage<DateShift & { readonly byMs: number }>();
let shifts = 0;
let users = 0;
let restore: () => void;

/** While `work` runs, `Date` heeds `inShiftedDate`. To all other code it tells the same time as before. */
export async function withShiftableDate<T>(work: () => Promise<T>): Promise<T> {
  if (users++ === 0) restore = replaceDate();
  try {
    return await work();
  } finally {
    if (--users === 0) restore();
  }
}

/** `work`, and all that it starts, sees another date than the call before, unless it turns the shift off. */
export function inShiftedDate<T>(work: (shift: DateShift) => T): T {
  const shift = { isOn: true, byMs: STEP_MS * (1 + (shifts++ % STEPS_MAX)) };
  return scope.run(shift, work, shift);
}

function replaceDate(): () => void {
  const RealDate = globalThis.Date;
  const now = (): number => {
    const shift = scope.getStore();
    return RealDate.now() + (shift?.isOn ? shift.byMs : 0);
  };
  globalThis.Date = new Proxy(RealDate, {
    apply: () => new RealDate(now()).toString(),
    construct: (_, args, target) => Reflect.construct(RealDate, args.length > 0 ? args : [now()], target),
    get: (_, name) => (name === 'now' ? now : Reflect.get(RealDate, name)),
  });
  return () => {
    globalThis.Date = RealDate;
    scope.disable();
  };
}
