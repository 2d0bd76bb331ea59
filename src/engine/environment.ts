import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { FileOutput, SaveCall } from './outputs/file-output.js';

/** All that the engine knows of the outside world. */
export interface Environment {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly random: () => number;
  readonly print: (text: string) => Promise<void>;
  readonly fileOutput: (call: SaveCall) => FileOutput;
}
