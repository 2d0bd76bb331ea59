import { asMillpondError, MillpondError } from '../errors.js';
import { plain } from './terminal.js';

const OWN_CODE = new URL('..', import.meta.url);

/** A mistake in how the command was called: exit code 2. */
export class UsageError extends MillpondError {
  constructor(message: string) {
    super('INVALID_ARGUMENT', message);
  }
}

/** Says on stderr what went wrong, and returns the exit code. Only the user's own code gets a stack trace. */
export function reportFailure(thrown: unknown): number {
  const error = asMillpondError(thrown);
  const lines = [`millpond: ${error.message} [${error.code}]`];
  if (error.code === 'USER_CODE_FAILED' || error.code === 'INVALID_JOB') lines.push(...userStack(error.cause));
  process.stderr.write(
    `${lines
      .flatMap((line) => line.split('\n'))
      .map(plain)
      .join('\n')}\n`,
  );
  return error instanceof UsageError ? 2 : 1;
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
