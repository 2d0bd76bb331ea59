import { counted } from '../base/text.js';
import type { Progress } from '../checkpoint/archive.js';
import { endQuietlyOnClosedPipe } from './terminal.js';

/** Short work shows no bar. */
const QUIET_MS = 500;
const REDRAW_MS = 100;
const BAR_WIDTH = 30;
export const CLEAR_LINE = '\r\x1b[2K';

export type OnProgress = (progress: Progress) => void;

/** A bar on stderr, if that is a terminal. */
export class ProgressBar {
  #drawAt = performance.now() + QUIET_MS;
  #isDrawn = false;
  #wasDrawn = false;

  draw(done: number, total: number | undefined, noun: string): void {
    const isDue = performance.now() >= this.#drawAt || (this.#wasDrawn && !this.#isDrawn);
    if (!process.stderr.isTTY || !isDue) return;
    this.#drawAt = performance.now() + REDRAW_MS;
    this.#isDrawn = this.#wasDrawn = true;
    const filled = Math.round((BAR_WIDTH * done) / Math.max(done, total ?? 1, 1));
    const bar =
      total === undefined ? '' : `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}] ${done.toLocaleString('en')} of `;
    process.stderr.write(`${CLEAR_LINE}${bar}${counted(total ?? done, noun)}`);
  }

  clear(): void {
    if (this.#isDrawn) process.stderr.write(CLEAR_LINE);
    this.#isDrawn = false;
  }
}

/** Does the work with a bar. */
export async function withProgress<T>(work: (onProgress: OnProgress) => Promise<T>): Promise<T> {
  endQuietlyOnClosedPipe();
  const bar = new ProgressBar();
  return work(({ done, total, unit }) => bar.draw(done, total, unit.slice(0, -1))).finally(() => bar.clear());
}
