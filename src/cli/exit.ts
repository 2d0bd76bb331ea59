import { asMillpondError, type ErrorCode, MillpondError, messageOf } from '../errors.js';
import { plain } from './terminal.js';

const OWN_CODE = new URL('..', import.meta.url);

/** A mistake in how the command was called: exit code 2. */
export class UsageError extends MillpondError {
  constructor(message: string) {
    super('INVALID_ARGUMENT', message);
  }
}

/** For a check of what the command was given, whose failure is therefore wrong usage. */
export function asUsage<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw new UsageError(messageOf(error).replace(/\.?$/, '.'));
  }
}

export interface Failure {
  readonly code: ErrorCode;
  /** Whole lines, for stderr. */
  readonly text: string;
  readonly exitCode: number;
}

/** Only the user's own code gets a stack trace. */
export function describeFailure(thrown: unknown): Failure {
  const error = asMillpondError(thrown);
  const { code } = error;
  const stack = code === 'USER_CODE_FAILED' || code === 'INVALID_JOB' ? userStack(error.cause) : [];
  const lines = [...`millpond: ${error.message} [${code}]`.split('\n'), ...stack];
  return { code, text: `${lines.map(plain).join('\n')}\n`, exitCode: error instanceof UsageError ? 2 : 1 };
}

/** Says on stderr what went wrong, and returns the exit code. */
export function reportFailure(thrown: unknown): number {
  const { text, exitCode } = describeFailure(thrown);
  process.stderr.write(text);
  return exitCode;
}

function userStack(cause: unknown): string[] {
  const stack = (cause as Error | undefined)?.stack;
  if (typeof stack !== 'string') return [];
  const isForeign = (frame: string): boolean =>
    !/:\d+:\d+\)?$/.test(frame) ||
    frame.includes(OWN_CODE.pathname) ||
    /[( ]node:|node_modules[\\/](commander|esbuild)/.test(frame);
  const lines = stack.split('\n');
  const frames = lines.filter((line) => /^\s+at /.test(line) && !isForeign(line));
  return frames.length === 0 ? [] : ['', lines[0]!, ...frames];
}

/** Ends the process once its output has left, whatever the user's code still holds open. */
export async function exit(code: number): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  process.exit(code);
}
