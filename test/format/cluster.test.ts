// If a change fails here, it cannot read what users have stored. Mend the change: the store stays as it is.
import { expect, test } from 'vitest';
import { dumpState, getState, inspect, verify } from '../../src/admin/index.js';
import { collect } from '../support/library.js';
import { thawOnS3 } from './thaw.js';

test('the frozen cluster is sound, and holds what it was given', async () => {
  const location = await thawOnS3('cluster');
  const dump = async (name, options) => Object.fromEntries(await collect(dumpState(location, name, options)));
  expect((await verify(location)).ok).toBe(true);
  const { cluster, sourcePositions, savepoints } = await inspect(location);
  expect(cluster.tasks.map(({ id }) => id)).toEqual(
    ['frozen-words', 'counts', 'initials'].flatMap((stage) => [`${stage}-0`, `${stage}-1`]),
  );
  expect([cluster.parcelsUnderway > 0, savepoints.map(({ name }) => name)]).toEqual([true, ['drained']]);
  expect(sourcePositions.words.map(({ value }) => value.offset)).toEqual([7, 3]);

  const counts = { seed: 9, ant: 2, bee: 2, asp: 1, cat: 1, dog: 1 };
  expect(await dump('counts')).toEqual(counts);
  expect((await getState(location, 'counts', 'ant')).value).toBe(2);
  expect(await dump('initials', { savepoint: 'drained' })).toEqual({ a: 3, b: 2, c: 1, d: 1 });
});
