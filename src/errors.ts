/** What went wrong, grouped by what the caller does next. docs/errors.md explains each. */
export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'INVALID_CALL'
  | 'INVALID_JOB'
  | 'INVALID_KEY'
  | 'INVALID_VALUE'
  | 'BAD_RECORD'
  | 'LIMIT_EXCEEDED'
  | 'BACKLOG_FULL'
  | 'USER_CODE_FAILED'
  | 'TIMED_OUT'
  | 'STATE_MISMATCH'
  | 'INPUT_CHANGED'
  | 'SOURCE_FAILED'
  | 'NOT_FOUND'
  | 'ALREADY_EXISTS'
  | 'VERSION_CONFLICT'
  | 'VERSION_GONE'
  | 'UNAVAILABLE'
  | 'FOREIGN_LOCATION'
  | 'FORMAT_TOO_NEW'
  | 'LOCKED'
  | 'FENCED'
  | 'DAMAGED'
  | 'STORAGE_FULL'
  | 'ACCESS_DENIED'
  | 'STORAGE_FAILED'
  | 'UNSUPPORTED'
  | 'CLOSED'
  | 'INTERNAL';

interface ErrorDetails {
  readonly cause?: unknown;
  readonly object?: string;
}

/** Every error that Millpond raises. The message says what happened and what to do next. */
export class MillpondError extends Error {
  /** Stable across releases, unlike the message. */
  readonly code: ErrorCode;
  /** The stored object or the input file at fault, if there is one. */
  declare readonly object?: string;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined);
    this.code = code;
    if (details.object !== undefined) this.object = details.object;
  }
}
// On the prototype, so that the stack trace starts with it too.
MillpondError.prototype.name = 'MillpondError';

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is MillpondError {
  return error instanceof MillpondError && codes.includes(error.code);
}

/** The `code` of a Node system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** The text of anything thrown, without a closing full stop, to be quoted inside a sentence. */
export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message;
  try {
    return (typeof message === 'string' && message ? message : (systemCode(error) ?? String(error))).replace(/\.$/, '');
  } catch {
    return 'a value that has no text';
  }
}

export function damaged(object: string, problem: string, cause?: unknown): MillpondError {
  return new MillpondError(
    'DAMAGED',
    `${object} is damaged: ${problem}. Run \`millpond repair\` on the location to see what can be saved, or restore it from a backup.`,
    cause === undefined ? { object } : { object, cause },
  );
}

/** What `damaged` was told, without the advice. */
export function damageOf({ message }: MillpondError): string {
  return / is damaged: (.*)\. Run `millpond repair`/s.exec(message)?.[1] ?? message.replace(/\.$/, '');
}

/** Anything but a MillpondError that reaches the surface is our own fault. */
export function asMillpondError(error: unknown): MillpondError {
  if (error instanceof MillpondError) return error;
  return new MillpondError(
    'INTERNAL',
    `Millpond failed unexpectedly: ${messageOf(error)}. What was committed is intact; start again, and please report this.`,
    { cause: error },
  );
}

/** Lets a caller ignore `promise` without an unhandled rejection. Whoever awaits it still sees the error. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}
