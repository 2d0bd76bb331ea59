import { expect, test } from 'vitest';
import { ManualClock } from '../../src/testing/index.js';

test('a timer that is overdue runs first, and does not turn the clock back', async () => {
  const clock = new ManualClock(100);
  const times = [];
  for (const delayMs of [5, -20]) clock.schedule(delayMs, () => void times.push(clock.now()));
  await clock.advance(10);
  expect([times, clock.now()]).toEqual([[100, 105], 110]);
});
