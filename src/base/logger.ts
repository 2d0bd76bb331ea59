import { lazily } from './lazy.js';

type LogMethod = (fields: object, message: string) => void;

/** The part of a pino logger that Millpond uses. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

// A healthy job never logs.
const pino = lazily<typeof import('pino')>('pino');
let stderrLogger: Logger | undefined;

function logToStderr(level: 'warn' | 'error'): LogMethod {
  return (fields, message) => {
    stderrLogger ??= pino().pino({ name: 'millpond' }, process.stderr);
    stderrLogger[level](fields, message);
  };
}

/** The library's default: quiet unless something is wrong. */
export const quietLogger: Logger = {
  debug() {},
  info() {},
  warn: logToStderr('warn'),
  error: logToStderr('error'),
};

/** Whether a problem's `count`th time is logged: the 1st, 2nd, 4th, 8th and so on, so one that lasts cannot flood the log. */
export function isDueAgain(count: number): boolean {
  return (count & (count - 1)) === 0;
}
