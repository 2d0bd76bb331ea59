import { type BigIntStats, type PathLike, statSync } from 'node:fs';
import { stat, statfs } from 'node:fs/promises';
import { readAhead, yieldToEventLoop } from '../../../base/async.js';

const STATS_IN_FLIGHT = 32;
/** How long the event loop is kept waiting. */
const SLICE_MS = 2;
/** Linux's numbers for ext4, XFS, Btrfs, ZFS, tmpfs and overlayfs, none of which waits for a network. */
const LOCAL_FILE_SYSTEMS = new Set([0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0x01021994, 0x794c7630]);

/**
 * Looks at each path in `folder`. That is most of an idle scan's cost, and handing it to a thread costs several times
 * the call itself, so that is done only where a call may hang.
 */
export async function statEach(
  folder: PathLike,
  paths: readonly PathLike[],
  take: (result: BigIntStats | Error, rank: number) => void,
): Promise<void> {
  let rank = 0;
  const type = process.platform === 'linux' && (await statfs(folder).catch(() => undefined))?.type;
  if (!type || !LOCAL_FILE_SYSTEMS.has(type)) {
    const look = (path: PathLike): Promise<BigIntStats | Error> =>
      stat(path, { bigint: true }).catch((error: Error) => error);
    for await (const result of readAhead(paths, STATS_IN_FLIGHT, look)) take(result, rank++);
    return;
  }
  let sliceEnd = performance.now() + SLICE_MS;
  for (const path of paths) {
    take(lookNow(path), rank++);
    if (performance.now() < sliceEnd) continue;
    await yieldToEventLoop();
    sliceEnd = performance.now() + SLICE_MS;
  }
}

function lookNow(path: PathLike): BigIntStats | Error {
  try {
    return statSync(path, { bigint: true });
  } catch (error) {
    return error as Error;
  }
}
