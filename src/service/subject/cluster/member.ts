import type { StateInfo } from '../../../checkpoint/records.js';
import type { ClusterMember } from '../../../cluster/member.js';
import type { MemberEvents } from '../../../cluster/options.js';
import type { Node } from '../../../engine/graph.js';
import { type ErrorCode, MillpondError } from '../../../errors.js';
import { KEYED } from '../../../state/store.js';
import type { Storage } from '../../../storage/storage.js';
import type { Places } from '../../http/places.js';
import { sumSamples } from '../../monitor/activity.js';
import type { Sample } from '../../monitor/status-schema.js';
import type { Page, PageRequest } from '../reads.js';
import { Single } from '../single.js';
import { type Phase, type Subject, type TaskLookup, unavailable } from '../subject.js';
import { AllTasks } from './all-tasks.js';
import { Peers } from './peers.js';
import { TaskReads } from './task-reads.js';

/** A member of a cluster. It watches the tasks that come and go here, and reads the state of all. */
export class Member implements Subject {
  readonly inner: ClusterMember;
  readonly reads: TaskReads;
  /** Tasks that have started here, and those that have left cleanly. */
  readonly moves = { starts: 0, handOvers: 0 };
  /** Tasks that have failed here, by code. Those that a member outlives are listed at once, so that a rate sees the first. */
  readonly drops = new Map<ErrorCode, number>([
    ['FENCED', 0],
    ['LOCKED', 0],
    ['UNAVAILABLE', 0],
  ]);
  readonly #here = new Map<string, Single>();
  #all: AllTasks | undefined;
  /** Of the tasks that have left. */
  #pastSamples: Sample[] = [];

  constructor(member: ClusterMember, token: string | undefined, reports: Places) {
    this.inner = member.on('taskStarted', this.#onStarted).on('taskStopped', this.#onStopped);
    this.reads = new TaskReads({ member, here: this.#here, peers: new Peers(token), reports });
    for (const { place, context } of member.membership?.running ?? []) {
      this.#onStarted({ task: place.id, context: context! });
    }
  }

  get failure(): MillpondError | undefined {
    return this.inner.membership?.failure;
  }

  get phase(): Phase {
    const { membership } = this.inner;
    if (this.failure) return 'failed';
    if (this.inner.getState() === 'STOPPED') return 'stopped';
    return membership?.isStopping ? 'stopping' : membership?.hasJoined ? 'running' : 'recovering';
  }

  get singles(): Single[] {
    return [...this.#here.values()];
  }

  get checkpoint(): Storage {
    return this.#tasks().root;
  }

  /** The steps of the whole job, once it has found its cluster. */
  get nodes(): readonly Node[] {
    return this.inner.membership?.job?.nodes ?? [];
  }

  single(instead: string): never {
    throw new MillpondError('UNSUPPORTED', `This is a member of a cluster, whose tasks each have a store. ${instead}`);
  }

  async checkReady(): Promise<void> {
    if (this.phase !== 'running') throw unavailable('member', this);
  }

  async states(): Promise<{ states: StateInfo[] }> {
    return { states: await this.#tasks().states() };
  }

  key(state: string, key: Buffer): Promise<TaskLookup> {
    const isKeyed = this.nodes.some(({ name, step }) => name === state && step.keeps === KEYED);
    return this.#tasks().key(state, key, isKeyed);
  }

  page(state: string, request: PageRequest): Promise<Omit<Page, 'version'>> {
    return this.#tasks().page(state, request);
  }

  samples(): Sample[] {
    // Some tasks may have yet to add to the last.
    return sumSamples([this.#pastSamples, ...this.singles.map(samplesOf)]).slice(0, -1);
  }

  close(): void {
    this.inner.off('taskStarted', this.#onStarted).off('taskStopped', this.#onStopped);
    for (const single of this.#here.values()) single.close();
    this.#here.clear();
  }

  #tasks(): AllTasks {
    const layout = this.inner.membership?.layout;
    if (!layout || this.failure || this.inner.getState() === 'STOPPED') throw unavailable('member', this);
    if (this.#all?.layout !== layout) this.#all = new AllTasks(this.inner.storage, layout, this.reads);
    return this.#all;
  }

  readonly #onStarted = ({ task, context }: MemberEvents['taskStarted']): void => {
    if (this.#here.has(task)) return;
    this.#here.set(task, new Single(context, task));
    this.moves.starts++;
  };

  readonly #onStopped = ({ task, error }: MemberEvents['taskStopped']): void => {
    const single = this.#here.get(task);
    if (error) this.drops.set(error.code, (this.drops.get(error.code) ?? 0) + 1);
    else if (single) this.moves.handOvers++;
    if (!single) return;
    this.#here.delete(task);
    this.#pastSamples = sumSamples([this.#pastSamples, samplesOf(single)]);
    single.close();
  };
}

function samplesOf({ activity }: Single): Sample[] {
  return activity.timeline().samples;
}
