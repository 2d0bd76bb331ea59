import type { Member } from '../subject/cluster/member.js';
import type { TaskRow } from './status-schema.js';

/** Members report at least every second. After this long, a task's is taken to have gone. */
const SILENT_MS = 10_000;

/** Every task of the cluster: who runs it, and how far behind it is. */
export function taskRows({ inner, singles }: Member): TaskRow[] {
  const here = new Set(singles.map(({ task }) => task));
  const now = Date.now();
  return inner.tasks().map(({ id, topic, partition, member, lag, reportedAt }) => {
    const isHere = here.has(id);
    const silentMs = reportedAt === undefined ? undefined : Math.max(0, now - reportedAt);
    // The reports are a moment behind what this member knows of itself.
    const owner = isHere ? inner.name : member === inner.name ? undefined : member;
    const isAttended = isHere || (owner !== undefined && silentMs! < SILENT_MS);
    return { id, topic, partition, member: owner, isHere, isAttended, lag, silentMs };
  });
}
