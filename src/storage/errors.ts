import { MillpondError, messageOf, systemCode } from '../errors.js';

const INTACT = 'Everything acknowledged is intact.';

/** For a command that a live job stands in the way of. */
export const ASK_THE_SERVICE =
  'If the job runs with --http, the reporting commands and `savepoint` take its URL in place of the location.';

/** Turns whatever a back end threw into an error that says what to do. */
export function storageError(location: string, error: unknown): MillpondError {
  if (error instanceof MillpondError) return error;
  const details = { cause: error };
  const reason = messageOf(error);
  switch (systemCode(error)) {
    case 'ENOSPC':
    case 'EDQUOT':
    case 'EFBIG':
      return new MillpondError(
        'STORAGE_FULL',
        `There is no space left for ${location} (${reason}). ${INTACT} Free some disk space or raise the quota, then start again.`,
        details,
      );
    case 'EROFS':
    case 'EACCES':
    case 'EPERM':
      return new MillpondError(
        'ACCESS_DENIED',
        `${location} is read-only or closed to this user (${reason}). ${INTACT} Grant permission to read and write there, or choose another location.`,
        details,
      );
    default:
      return new MillpondError(
        'STORAGE_FAILED',
        `The storage at ${location} failed (${reason}). ${INTACT} Check the device or service, then start again.`,
        details,
      );
  }
}

export function lockedError(location: string, holder?: string): MillpondError {
  return new MillpondError(
    'LOCKED',
    `${location} is in use by another writer${holder ? ` (${holder})` : ''}. Stop that job first, or choose another location. The lock ends with its process, so there is no file to remove. ${ASK_THE_SERVICE}`,
  );
}

export function foreignError(location: string, found: string): MillpondError {
  return new MillpondError(
    'FOREIGN_LOCATION',
    `${location} is not a Millpond store, and it is not empty: ${found}. Nothing was changed. Choose a new or empty location.`,
  );
}

export function existsError(object: string): MillpondError {
  return new MillpondError(
    'ALREADY_EXISTS',
    `${object} exists already, and stored objects are never replaced. Check that nothing else writes to this location.`,
    { object },
  );
}

export function readOnlyError(location: string): MillpondError {
  return new MillpondError('INVALID_CALL', `${location} is open read-only. Open it for writing to change it.`);
}

export function closedError(location: string, cause?: unknown): MillpondError {
  const why = cause === undefined ? '' : ` after a failure (${messageOf(cause)})`;
  return new MillpondError(
    'CLOSED',
    `${location} has been closed${why}. Open it again.`,
    cause === undefined ? {} : { cause },
  );
}

export function deletedError(object: string): MillpondError {
  return new MillpondError(
    'DAMAGED',
    `${object} was deleted or replaced while this writer was running, so nothing that it writes could be read back, and it has stopped. Find what removed it, such as a clean-up script or a lifecycle rule. Then run \`millpond repair\` on the location to see what can be saved, or restore it from a backup.`,
    { object },
  );
}
