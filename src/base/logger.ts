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
