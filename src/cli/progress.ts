import { counted } from '../base/text.js';
import type { Progress } from '../checkpoint/archive.js';
import { endQuietlyOnClosedPipe } from './terminal.js';

/** Short work shows no bar. */
const QUIET_MS = 500;
const REDRAW_MS = 100;
const BAR_WIDTH = 30;
const CLEAR_LINE = '\r\x1b[2K';

export type OnProgress = (progress: Progress) => void;

/** Does the work with a bar on stderr, if that is a terminal. */
export async function withProgress<T>(work: (onProgress: OnProgress) => Promise<T>): Promise<T> {
  endQuietlyOnClosedPipe();
  let drawAt = performance.now() + QUIET_MS;
  let isDrawn = false;
  try {
    return await work(({ done, total, unit }) => {
      if (!process.stderr.isTTY || performance.now() < drawAt) return;
      drawAt = performance.now() + REDRAW_MS;
      isDrawn = true;
      const filled = Math.round((BAR_WIDTH * done) / Math.max(done, total ?? 1));
      const bar =
        total === undefined ? '' : `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}] ${done.toLocaleString('en')} of `;
      process.stderr.write(`${CLEAR_LINE}${bar}${counted(total ?? done, unit.slice(0, -1))}`);
    });
  } finally {
    if (isDrawn) process.stderr.write(CLEAR_LINE);
  }
}
