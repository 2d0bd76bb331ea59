import { resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { asUsage, UsageError } from './exit.js';

export function isServiceUrl(location: string): boolean {
  return /^https?:\/\//i.test(location);
}

/** A location from the command line, where a malformed one is wrong usage. */
export function parseLocation(location: string): Storage {
  if (isServiceUrl(location)) {
    throw new UsageError(
      "Only inspect, verify, state dump, state get and savepoint take a service's URL. Give this command the location itself.",
    );
  }
  return asUsage(() => resolveLocation(location));
}
