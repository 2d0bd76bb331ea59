import { s3Fake } from '../storage/support.js';
import { frozen } from './frozen.mjs';

/** The location of a frozen store's objects, under another prefix than they were written to. */
export async function thawOnS3(store) {
  const fake = await s3Fake();
  for (const [name, bytes] of frozen(store)) fake.objects.set(`moved/${name}`, bytes);
  return fake.url('moved');
}
