import { systemClock } from '../base/clock.js';
import { quietLogger } from '../base/logger.js';
import type { Environment } from '../engine/environment.js';
import { fileOutput } from './outputs/file-output.js';
import { guardStdout, printToStdout } from './outputs/stdout.js';

/** The real world, as the engine is given it. */
export const environment: Environment = {
  clock: systemClock,
  logger: quietLogger,
  random: Math.random,
  stopwatch: () => performance.now(),
  guardStdout,
  print: printToStdout,
  fileOutput,
};
