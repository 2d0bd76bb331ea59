import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { FileOutput, SaveCall } from './outputs/file-output.js';

/** All that the engine knows of the outside world. */
export interface Environment {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly random: () => number;
  /** Milliseconds from any fixed moment. It never jumps, and no result depends on it. */
  readonly stopwatch: () => number;
  /** Runs the outputs, and rejects if what they wrote to stdout was lost. */
  readonly guardStdout: (deliver: () => Promise<void>) => Promise<void>;
  readonly print: (text: string) => Promise<void>;
  readonly fileOutput: (call: SaveCall) => FileOutput;
}
