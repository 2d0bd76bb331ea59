import { createRequire } from 'node:module';

type LogMethod = (fields: object, message: string) => void;

/** The part of a pino logger that Millpond uses. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

let stderrLogger: Logger | undefined;

function logToStderr(level: 'warn' | 'error'): LogMethod {
  return (fields, message) => {
    // Loaded on first use: a healthy job never logs.
    stderrLogger ??= (createRequire(import.meta.url)('pino') as typeof import('pino')).pino(
      { name: 'millpond' },
      process.stderr,
    );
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
