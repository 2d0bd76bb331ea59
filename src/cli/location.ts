import { messageOf } from '../errors.js';
import { resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { UsageError } from './exit.js';

/** A location from the command line, where a malformed one is wrong usage. */
export function parseLocation(location: string): Storage {
  try {
    return resolveLocation(location);
  } catch (error) {
    throw new UsageError(`${messageOf(error)}.`);
  }
}
