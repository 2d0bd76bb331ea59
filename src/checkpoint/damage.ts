/** How readers go on after damage: past it, or again if a live writer may be its cause. */
import { hasCode, MillpondError } from '../errors.js';
import type { Archive } from './archive.js';

const ATTEMPTS_MAX = 30;
/** Damage that is met this often in a row is real, however busy the store is. */
const SIGHTINGS_MAX = 8;

/** The result of `read`, or `undefined` with the error added to `damage`. */
export async function noteDamage<T>(damage: MillpondError[], read: () => Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
    damage.push(error);
    return undefined;
  }
}

/**
 * A live writer's clean-up, or a new writer's fillers, can remove what a reader is about to read, which looks like
 * damage. So `read` runs again until the same damage is met twice with nothing stored in between.
 * `damageIn` gives what a result holds of damage, for a `read` that reports it and does not throw.
 */
export async function despiteWriters<T>(
  archive: Archive,
  read: () => Promise<T>,
  damageIn: (result: T) => readonly string[] = () => [],
): Promise<T> {
  let sightings = new Map<string, number>();
  let lastShape: string | undefined;
  for (let attempt = 1; attempt <= ATTEMPTS_MAX; attempt++) {
    const outcome = await read().then(
      (result) => ({ damage: damageIn(result), give: () => result }),
      (error: unknown) => {
        if (!hasCode(error, 'DAMAGED')) throw error;
        return { damage: [error.message], give: (): Promise<T> => Promise.reject(error) };
      },
    );
    if (outcome.damage.length === 0) return outcome.give();
    const earlier = sightings;
    sightings = new Map(outcome.damage.map((each) => [each, (earlier.get(each) ?? 0) + 1]));
    const shape = await shapeOf(archive);
    const needed = shape === lastShape ? 2 : SIGHTINGS_MAX;
    if ([...sightings.values()].every((count) => count >= needed)) return outcome.give();
    lastShape = shape;
  }
  throw new MillpondError(
    'STORAGE_FAILED',
    `${archive.location} changes faster than it can be read. Try again, read a savepoint, or stop the job first.`,
  );
}

/** Differs once anything has been stored. */
async function shapeOf(archive: Archive): Promise<string> {
  const endOf = (log: Promise<{ next: number }>): Promise<number | string> =>
    log.then(
      ({ next }) => next,
      (error: unknown) => (hasCode(error, 'DAMAGED') ? error.message : Promise.reject(error)),
    );
  return [await archive.list(), await endOf(archive.commitLog()), await endOf(archive.receivedLog())].join();
}
