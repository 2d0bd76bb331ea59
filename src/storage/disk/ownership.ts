import { preview } from '../../base/text.js';
import { systemCode } from '../../errors.js';
import { isClutter } from '../clutter.js';
import { foreignError } from '../errors.js';
import type { Folder } from './folder.js';

/** How a back end knows its own files. */
interface OwnFiles {
  /** One of these makes the folder a store. */
  readonly marksStore: (name: string) => boolean;
  /** These alone do not, but are no one else's. */
  readonly isRemains?: (name: string) => boolean;
}

/** Refuses someone else's folder before anything is put there. False if it holds no store yet. */
export async function holdsStore(folder: Folder, location: string, own: OwnFiles): Promise<boolean> {
  const names = await folder.list().catch((error: unknown) => {
    throw systemCode(error) === 'ENOTDIR' ? foreignError(location, 'it, or a part of its path, is a file') : error;
  });
  if (names?.some(own.marksStore)) return true;
  const foreign = names?.find((name) => !isClutter(name) && !own.isRemains?.(name));
  if (foreign !== undefined) throw foreignError(location, `it holds ${preview(foreign)}`);
  return false;
}
