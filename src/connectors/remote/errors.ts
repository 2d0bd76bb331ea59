import { hasCode, MillpondError, messageOf } from '../../errors.js';

// `server` reads as in "the broker at localhost:5672". Neither it nor a cause may hold a secret.

export function unreachable(server: string, cause: unknown): MillpondError {
  const message = `Cannot reach ${server}: ${messageOf(cause)}. Check the address, and that the server is up.`;
  return new MillpondError('UNAVAILABLE', message, { cause });
}

export function refusedBy(server: string, cause: unknown): MillpondError {
  const message = `Access was refused by ${server}: ${messageOf(cause)}. Check the credentials and their permissions.`;
  return new MillpondError('ACCESS_DENIED', message, { cause });
}

/** `what` reads as in "queue 'orders'". */
export function missingOn(server: string, what: string, cause?: unknown): MillpondError {
  return new MillpondError('NOT_FOUND', `There is no ${what} on ${server}. Create it, or check the name.`, { cause });
}

/** Whether waiting may cure it. */
export function isPassing(error: unknown): error is MillpondError {
  return hasCode(error, 'UNAVAILABLE', 'NOT_FOUND');
}

/** Gives back what waiting may cure, and throws the rest. */
export function passing(error: unknown): MillpondError {
  if (isPassing(error)) return error;
  throw error;
}
