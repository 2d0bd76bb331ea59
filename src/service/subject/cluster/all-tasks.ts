/** The states of a cluster's tasks, read as one. */
import { preview } from '../../../base/text.js';
import type { StateInfo } from '../../../checkpoint/records.js';
import type { Layout } from '../../../cluster/layout/layout.js';
import { tasksOf } from '../../../cluster/layout/record.js';
import { ownerOf } from '../../../cluster/layout/routing.js';
import { decodeKey } from '../../../codec/key.js';
import { MillpondError } from '../../../errors.js';
import type { StoredEntry } from '../../../state/committed.js';
import { PAGE_BYTES, PAGE_TASKS_MAX } from '../../limits.js';
import type { Lookup, Page, PageRequest } from '../reads.js';
import type { TaskReads } from './task-reads.js';

/** In a cursor, between the task's id and its last key. */
const SEPARATOR = 0;

/** The job's states among `shares`, each added up. What tasks keep for their hops is left out. */
export function sumStates({ stages }: Layout, shares: readonly StateInfo[]): StateInfo[] {
  return [...new Set(stages.flatMap(({ states }) => states))].flatMap((name) => {
    const own = shares.filter((share) => share.name === name);
    if (own.length === 0) return [];
    const sum = (field: 'keys' | 'bytes'): number => own.reduce((total, share) => total + share[field], 0);
    const schemaVersion = Math.min(...own.map((share) => share.schemaVersion));
    return [{ name, kind: own[0]!.kind, keys: sum('keys'), bytes: sum('bytes'), schemaVersion }];
  });
}

/** Asks every task. */
export async function readStates(reads: TaskReads, layout: Layout): Promise<StateInfo[]> {
  const tasks = tasksOf(layout.cluster, layout.stages).map(({ id }) => id);
  const shares = (await reads.askEach(tasks, { of: 'states' })).flatMap(({ states }) => states);
  return sumStates(layout, shares);
}

/** A user's key is in the task that it hashes to. The rows of a source or a window may be in any. */
export async function readKey(
  reads: TaskReads,
  layout: Layout,
  { state, key, isKeyed }: { readonly state: string; readonly key: Buffer; readonly isKeyed: boolean },
): Promise<Lookup & { readonly task?: string }> {
  const all = tasksWith(layout, state);
  for (const task of isKeyed ? [all[ownerOf(decodeKey(key, 0, key.length), all.length)]!] : all) {
    const { entries, version } = await reads.ask(task, { of: 'key', state, key });
    if (entries[0]) return { entry: entries[0], version, task };
  }
  return { entry: undefined, version: 0 };
}

/** Task by task, and in each by the keys' bytes. A key never changes its task, so one that stays comes once. */
export async function readPage(
  reads: TaskReads,
  layout: Layout,
  state: string,
  { prefix, after, limit }: PageRequest,
): Promise<Omit<Page, 'version'>> {
  const tasks = tasksWith(layout, state);
  const start = after ? placeOf(after, tasks) : { rank: 0, key: undefined };
  const entries: StoredEntry[] = [];
  for (let rank = start.rank, bytes = 0; rank < tasks.length; rank++) {
    const task = tasks[rank]!;
    if (entries.length === limit || bytes >= PAGE_BYTES || rank - start.rank === PAGE_TASKS_MAX) {
      return { entries, last: cursorOf(task) };
    }
    const request = { prefix, after: rank === start.rank ? start.key : undefined, limit: limit - entries.length };
    const page = await reads.ask(task, { of: 'page', state, ...request });
    entries.push(...page.entries);
    for (const entry of page.entries) bytes += entry.bytes;
    if (page.last) return { entries, last: cursorOf(task, page.last) };
  }
  return { entries };
}

function tasksWith({ cluster, stages }: Layout, state: string): string[] {
  const homes = stages.filter(({ states }) => states.includes(state));
  if (homes.length > 0) return tasksOf(cluster, homes).map(({ id }) => id);
  const names = [...new Set(stages.flatMap(({ states }) => states))].map(preview).join(', ');
  throw new MillpondError('NOT_FOUND', `There is no state ${preview(state)} in this cluster. Use one of: ${names}.`);
}

function cursorOf(task: string, key: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([Buffer.from(task), Buffer.of(SEPARATOR), key]);
}

function placeOf(cursor: Buffer, tasks: readonly string[]): { rank: number; key: Buffer | undefined } {
  const end = cursor.indexOf(SEPARATOR);
  const rank = end < 0 ? -1 : tasks.indexOf(cursor.toString('utf8', 0, end));
  if (rank >= 0) return { rank, key: end + 1 < cursor.length ? cursor.subarray(end + 1) : undefined };
  throw new MillpondError(
    'INVALID_ARGUMENT',
    'The cursor is not from a page of this state in this cluster. Start again without one.',
  );
}
