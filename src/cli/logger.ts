import { pino } from 'pino';
import type { Logger } from '../base/logger.js';
import { plain } from './terminal.js';

/** Logs to stderr: for people on a terminal, and as JSON lines anywhere else. */
export async function createLogger(): Promise<Logger> {
  if (!process.stderr.isTTY) return pino<never>({ name: 'millpond' }, process.stderr);
  const { prettyFactory, isColorSupported } = (await import('pino-pretty')).default;
  const format = prettyFactory({
    colorize: isColorSupported && process.stderr.hasColors(),
    hideObject: true,
    ignore: 'pid,hostname',
    translateTime: 'SYS:HH:MM:ss',
    messageFormat: (log, key) => plain(String(log[key])),
  });
  return pino<never>({}, { write: (line) => process.stderr.write(format(line)) });
}
