import { hostname } from 'node:os';
import { deferred } from '../base/async.js';
import { checkArgument, checkOptions, expecting, flagSchema, functionSchema } from '../base/options.js';
import type { ContextState, StartOptions, StopOptions } from '../engine/context.js';
import { Listeners } from '../engine/events.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import type { ContextFactory } from '../streaming-context.js';
import type { TaskStatus } from './board.js';
import { taskStorage } from './layout/record.js';
import { Membership } from './membership.js';
import { type MemberEvents, type MemberOptions, memberOptionsShape } from './options.js';

const eventSchema = expecting('taskStarted or taskStopped', (name) => name === 'taskStarted' || name === 'taskStopped');

/** One process of a job that is shared out: it runs the tasks that Kafka's consumer group gives it. */
export class ClusterMember {
  /** What the other members call this one. */
  readonly name: string;
  /** @internal */
  readonly storage: Storage;
  /** @internal */
  membership: Membership | undefined;
  readonly #factory: ContextFactory;
  readonly #options: MemberOptions & { readonly sessionTimeout: number };
  readonly #listeners = new Listeners<MemberEvents>();
  readonly #ended = deferred();
  readonly #inGroup = deferred();
  #state: ContextState = 'INITIALIZED';
  #waiters = 0;

  /** `factory` runs once to show the job's steps, and again for each task that this member is given. */
  constructor(location: Location, factory: ContextFactory, options?: MemberOptions) {
    this.storage = resolveLocation(location);
    this.#factory = checkArgument('The factory', functionSchema, factory) as ContextFactory;
    const { broker, ...given } = options?.broker ? options : { broker: undefined };
    const { oneMachine, ...checked } = checkOptions('ClusterMember', memberOptionsShape, broker ? given : options);
    this.#options = { ...checked, broker };
    this.name = checked.name ?? `${hostname()}:${process.pid}`;
    taskStorage(this.storage, 'any');
    if (!this.storage.takesOver && !oneMachine) {
      throw new MillpondError(
        'INVALID_ARGUMENT',
        `Members on other machines cannot share ${this.storage.location}. Give an s3:// or webhdfs:// location (\`millpond copy\` moves a store there), or stay on this machine with --workers N (the option oneMachine in code).`,
      );
    }
  }

  /** @internal Resolves once the group has taken it in, before it opens any task or reshapes the root. */
  get inGroup(): Promise<void> {
    return this.#inGroup.promise;
  }

  /** Joins the cluster, which it founds if the location is new or holds the job of one process, and starts its first tasks. */
  async start(options?: StartOptions): Promise<void> {
    const { once } = checkOptions('start()', { once: flagSchema.default(false) }, options);
    if (this.#state === 'STOPPED') {
      throw new MillpondError('INVALID_CALL', 'This member has stopped, and cannot start again. Create a new one.');
    }
    if (this.membership) return this.membership.started;
    const { storage, name } = this;
    const parts = { ...this.#options, storage, name, once, factory: this.#factory, listeners: this.#listeners };
    const membership = new Membership(parts, this.#inGroup.resolve);
    this.membership = membership;
    this.#state = 'ACTIVE';
    let hasStarted = false;
    void membership.ended.then((error) => {
      // Whoever awaits the member gets the error. If nobody does, it must still be seen.
      if (error && hasStarted && this.#waiters === 0) membership.logger.error({ code: error.code }, error.message);
      this.#end(error);
    });
    await membership.started;
    hasStarted = true;
  }

  /** Stops each task as `StreamingContext.stop` does, and leaves the group, so that the others take over at once. */
  async stop(options?: StopOptions): Promise<void> {
    const { graceful } = checkOptions('stop()', { graceful: flagSchema.default(true) }, options);
    const { membership } = this;
    if (!membership) return this.#end(undefined);
    const hadFailed = membership.failure !== undefined;
    membership.stop(graceful);
    if (membership.isInsideOutput) return;
    await (hadFailed ? this.#ended.promise.catch(() => {}) : this.awaitTermination());
  }

  /** Resolves when the member has stopped, or rejects with the error that stopped it. */
  async awaitTermination(): Promise<void> {
    this.#waiters++;
    await this.#ended.promise.finally(() => this.#waiters--);
  }

  /** Where the member is in its life. */
  getState(): ContextState {
    return this.#state;
  }

  /** Every task of the cluster, with its member and its lag, as of about a second ago. */
  tasks(): TaskStatus[] {
    return this.membership?.tasks() ?? [];
  }

  /** Adds a listener. */
  on<E extends keyof MemberEvents>(event: E, listener: (info: MemberEvents[E]) => unknown): this {
    checkArgument('The first argument of on()', eventSchema, event);
    checkArgument('The second argument of on()', functionSchema, listener);
    this.#listeners.add(event, listener);
    return this;
  }

  /** Removes one. */
  off<E extends keyof MemberEvents>(event: E, listener: (info: MemberEvents[E]) => unknown): this {
    this.#listeners.remove(event, listener);
    return this;
  }

  #end(error: MillpondError | undefined): void {
    this.#state = 'STOPPED';
    if (error) this.#ended.reject(error);
    else this.#ended.resolve();
  }
}
