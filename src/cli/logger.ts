import { pino } from 'pino';
import type { Logger } from '../base/logger.js';
import { CLEAR_LINE } from './progress.js';
import { plain } from './terminal.js';

/** Logs to stderr: for people on a terminal, and as JSON lines anywhere else. Workers share it, so each gives its rank. */
export async function createLogger(worker?: number): Promise<Logger> {
  if (!process.stderr.isTTY) return pino<never>({ name: 'millpond' }, process.stderr).child<never>({ worker });
  const { prettyFactory, isColorSupported } = (await import('pino-pretty')).default;
  const format = prettyFactory({
    colorize: isColorSupported && process.stderr.hasColors(),
    hideObject: true,
    ignore: 'pid,hostname',
    translateTime: 'SYS:HH:MM:ss',
    messageFormat: (log, key) => plain(`${worker === undefined ? '' : `[${worker}] `}${log[key]}`),
  });
  return pino<never>({}, { write: (line) => process.stderr.write(CLEAR_LINE + format(line)) });
}
