import { hostname } from 'node:os';
import { deferred } from '../base/async.js';
import { checkArgument, checkOptions, functionSchema } from '../base/options.js';
import { Listeners } from '../engine/events.js';
import { type ContextState, LifeCycle, type StartOptions, type StopOptions } from '../engine/life-cycle.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import type { ContextFactory } from '../streaming-context.js';
import type { TaskStatus } from './board.js';
import { taskStorage } from './layout/record.js';
import { Membership } from './membership.js';
import { type MemberEvents, type MemberOptions, memberOptionsShape } from './options.js';

/** One process of a job that is shared out: it runs the tasks that Kafka's consumer group gives it. */
export class ClusterMember {
  /** What the other members call this one. */
  readonly name: string;
  /** @internal */
  readonly storage: Storage;
  readonly #factory: ContextFactory;
  readonly #options: MemberOptions & { readonly sessionTimeout: number };
  readonly #listeners = new Listeners<MemberEvents>(['taskStarted', 'taskStopped']);
  readonly #life = new LifeCycle<Membership>('member');
  readonly #inGroup = deferred();

  /** `factory` runs once to show the job's steps, and again for each task that this member is given. */
  constructor(location: Location, factory: ContextFactory, options?: MemberOptions) {
    this.storage = resolveLocation(location);
    this.#factory = checkArgument('The factory', functionSchema, factory) as ContextFactory;
    const { oneMachine, ...checked } = checkOptions('ClusterMember', memberOptionsShape, options);
    this.#options = checked;
    this.name = checked.name ?? `${hostname()}:${process.pid}`;
    taskStorage(this.storage, 'any');
    if (!this.storage.takesOver && !oneMachine) {
      throw new MillpondError(
        'INVALID_ARGUMENT',
        `Members on other machines cannot share ${this.storage.location}. Give an s3:// or webhdfs:// location (\`millpond copy\` moves a store there), or stay on this machine with --workers N (the option oneMachine in code).`,
      );
    }
  }

  /** @internal */
  get membership(): Membership | undefined {
    return this.#life.run;
  }

  /** @internal Resolves once the group has taken it in, before it opens any task or reshapes the root. */
  get inGroup(): Promise<void> {
    return this.#inGroup.promise;
  }

  /** Joins the cluster, which it founds if the location is new or holds the job of one process, and starts its first tasks. */
  start(options?: StartOptions): Promise<void> {
    const { storage, name } = this;
    const parts = { ...this.#options, storage, name, factory: this.#factory, listeners: this.#listeners };
    return this.#life.start(options, (once) => new Membership({ ...parts, once }, this.#inGroup.resolve));
  }

  /** Stops each task as `StreamingContext.stop` does, and leaves the group, so that the others take over at once. */
  stop(options?: StopOptions): Promise<void> {
    return this.#life.stop(options);
  }

  /** Resolves when the member has stopped, or rejects with the error that stopped it. */
  async awaitTermination(): Promise<void> {
    await this.#life.awaitEnd();
  }

  /** Where the member is in its life. */
  getState(): ContextState {
    return this.#life.state;
  }

  /** Every task of the cluster, with its member and its lag, as of about a second ago. */
  tasks(): TaskStatus[] {
    return this.membership?.tasks() ?? [];
  }

  /** Adds a listener. */
  on<E extends keyof MemberEvents>(event: E, listener: (info: MemberEvents[E]) => unknown): this {
    this.#listeners.add(event, listener);
    return this;
  }

  /** Removes one. */
  off<E extends keyof MemberEvents>(event: E, listener: (info: MemberEvents[E]) => unknown): this {
    this.#listeners.remove(event, listener);
    return this;
  }
}
