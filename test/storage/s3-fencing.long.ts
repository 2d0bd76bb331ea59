import { describe, expect, test } from 'vitest';
import { fencingTests } from './fencing.js';
import { append, open, openWithLog, s3Fake, textsOf } from './support.js';

fencingTests(s3Fake);

describe.each(['ignore', 'refuse'])('a store that is set to %s If-None-Match', (conditional) => {
  test('is refused before anyone is fenced, unless the user opts out', async () => {
    const fake = await s3Fake({ conditional });
    const refusal = { code: 'UNSUPPORTED', message: expect.stringMatching(`${conditional}s .*fencing=false`) };
    await expect(open(fake.url())).rejects.toMatchObject(refusal);
    const { log } = await openWithLog(fake.url('job', { fencing: false }));
    await expect(open(fake.url())).rejects.toMatchObject(refusal);
    await append(log, 'a');
    expect(await textsOf((await openWithLog(fake.url(), true)).log)).toEqual(['a']);
  });
});
