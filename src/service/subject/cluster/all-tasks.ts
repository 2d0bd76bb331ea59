import { type TaskStore, tasksAt, tasksHolding } from '../../../admin/tasks.js';
import { sum, sumShares } from '../../../admin/totals.js';
import type { StateInfo } from '../../../checkpoint/records.js';
import type { Layout } from '../../../cluster/layout/layout.js';
import { ownerOf } from '../../../cluster/layout/routing.js';
import { decodeKey } from '../../../codec/key.js';
import { MillpondError } from '../../../errors.js';
import type { StoredEntry } from '../../../state/committed.js';
import type { Storage } from '../../../storage/storage.js';
import { PAGE_BYTES, PAGE_TASKS_MAX } from '../../limits.js';
import type { Page, PageRequest } from '../reads.js';
import type { TaskLookup } from '../subject.js';
import type { TaskReads } from './task-reads.js';

/** In a cursor, between the task's id and its last key. */
const SEPARATOR = 0;

/** The states of a cluster's tasks, read as one. */
export class AllTasks {
  readonly layout: Layout;
  readonly root: Storage;
  readonly #reads: TaskReads;
  /** By state. */
  readonly #holders = new Map<string, TaskStore[]>();

  constructor(root: Storage, layout: Layout, reads: TaskReads) {
    this.layout = layout;
    this.root = root;
    this.#reads = reads;
  }

  async states(): Promise<StateInfo[]> {
    const tasks = tasksAt(this.root, this.layout.cluster).filter(({ stage }) => stage.states.length > 0);
    const shares = (await this.#reads.askEach(tasks, { of: 'states' })).flatMap(({ states }) => states);
    return sumStates(this.layout, shares);
  }

  /** A user's key is in the task that it hashes to. The rows of a source or a window may be in any. */
  async key(state: string, key: Buffer, isKeyed: boolean): Promise<TaskLookup> {
    const tasks = this.#holding(state);
    for (const task of isKeyed ? [tasks[ownerOf(decodeKey(key, 0, key.length), tasks.length)]!] : tasks) {
      const { entries, version } = await this.#reads.ask(task, { of: 'key', state, key });
      if (entries[0]) return { entry: entries[0], version, task: task.id };
    }
    return { entry: undefined, version: 0 };
  }

  /** Task by task, and in each by the keys' bytes. A key never changes its task, so one that stays comes once. */
  async page(state: string, { prefix, after, limit }: PageRequest): Promise<Omit<Page, 'version'>> {
    const tasks = this.#holding(state);
    const start = after ? placeOf(after, tasks) : { rank: 0, key: undefined };
    const entries: StoredEntry[] = [];
    for (const [asked, task] of tasks.slice(start.rank).entries()) {
      const isFull = entries.length === limit || sum(entries, 'bytes') >= PAGE_BYTES;
      if (isFull || asked === PAGE_TASKS_MAX) return { entries, last: cursorOf(task) };
      const request = { prefix, after: asked === 0 ? start.key : undefined, limit: limit - entries.length };
      const page = await this.#reads.ask(task, { of: 'page', state, ...request });
      entries.push(...page.entries);
      if (page.last) return { entries, last: cursorOf(task, page.last) };
    }
    return { entries };
  }

  #holding(state: string): TaskStore[] {
    if (!this.#holders.has(state)) this.#holders.set(state, tasksHolding(this.root, this.layout.cluster, state));
    return this.#holders.get(state)!;
  }
}

/** The job's states among `shares`, each added up. What tasks keep for their hops is left out. */
export function sumStates({ stages }: Layout, shares: readonly StateInfo[]): StateInfo[] {
  const names = new Set(stages.flatMap(({ states }) => states));
  return sumShares([...names].flatMap((name) => shares.filter((share) => share.name === name)));
}

function cursorOf({ id }: TaskStore, key: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([Buffer.from(id), Buffer.of(SEPARATOR), key]);
}

function placeOf(cursor: Buffer, tasks: readonly TaskStore[]): { rank: number; key: Buffer | undefined } {
  const end = cursor.indexOf(SEPARATOR);
  const task = cursor.toString('utf8', 0, Math.max(0, end));
  const rank = tasks.findIndex(({ id }) => id === task);
  if (rank >= 0) return { rank, key: end + 1 < cursor.length ? cursor.subarray(end + 1) : undefined };
  throw new MillpondError(
    'INVALID_ARGUMENT',
    'The cursor is not from a page of this state in this cluster. Start again without one.',
  );
}
