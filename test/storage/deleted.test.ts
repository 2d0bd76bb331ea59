import { copyFileSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { diskStorage } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf } from '../support/jobs.js';
import { open } from '../support/library.js';
import { s3Fake } from './support.js';

const REFUSAL = {
  code: 'DAMAGED',
  message: expect.stringMatching(/deleted or replaced while this writer was running/),
};

async function writerAt(location) {
  const store = await open(location);
  const commit = () => store.transaction(() => store.state('s').set('n', store.version));
  for (let count = 0; count < 4; count++) await commit();
  return commit;
}

const replace = (path) => {
  copyFileSync(path, `${path}.new`);
  renameSync(`${path}.new`, path);
};
const onDisk = (dir) => diskStorage(dir, { segmentBytes: 500 });

test.each([
  ['label is deleted', onDisk, (names) => ['store.pond'].filter((name) => names.includes(name)), rmSync],
  ['log is deleted', diskStorage, (names) => names.filter((name) => name.endsWith('.pondlog')), rmSync],
  ['log is replaced', diskStorage, (names) => names.filter((name) => name.endsWith('.pondlog')), replace],
  ['oldest log file is deleted', onDisk, (names) => [names.find((name) => name.endsWith('.pondlog'))], rmSync],
  [
    "LevelDB's log is deleted",
    (dir) => `level://${dir}`,
    (names) => names.filter((name) => name.endsWith('.log')),
    rmSync,
  ],
])('a writer whose %s acknowledges no more', async (_, locationOf, pick, harm) => {
  const dir = tempDir();
  const commit = await writerAt(locationOf(dir));
  for (const name of pick(readdirSync(dir).sort())) harm(join(dir, name));
  expect(await failureOf(commit())).toMatchObject(REFUSAL);
});

test.each(['pond.object.store', 'pond.log.commits'])(
  'on S3, the loss of %s is seen within ten seconds',
  async (prefix) => {
    const fake = await s3Fake();
    const { now } = Date;
    let aheadMs = 0;
    const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + aheadMs);
    onTestFinished(() => spy.mockRestore());
    const commit = await writerAt(fake.url('job'));
    aheadMs += 10_000;
    await commit();
    fake.objects.delete([...fake.objects.keys()].find((key) => key.includes(prefix)));
    aheadMs += 10_000;
    expect(await failureOf(commit())).toMatchObject(REFUSAL);
  },
);
