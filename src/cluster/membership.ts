import { setMaxListeners } from 'node:events';
import { deferred } from '../base/async.js';
import { type Logger, quietLogger } from '../base/logger.js';
import { FIRST_CONTACT_MS } from '../connectors/kafka/protocol/brokers.js';
import type { Listeners } from '../engine/events.js';
import type { Run, Stop } from '../engine/life-cycle.js';
import { asMillpondError, handled, MillpondError } from '../errors.js';
import type { Storage } from '../storage/storage.js';
import { type ContextFactory, createContext } from '../streaming-context.js';
import type { TaskStatus } from './board.js';
import type { Broker, Group } from './broker.js';
import { Holdings } from './holdings.js';
import { kafkaBroker } from './kafka/broker.js';
import type { Layout } from './layout/layout.js';
import { digest, taskStorage, topicOf } from './layout/record.js';
import { fittingLayout, type Reshaping, reshape } from './layout/reshape.js';
import { checkSameCluster, checkTaskCount, foundCluster, readRoot } from './layout/root.js';
import { cutIntoStages, fingerprintOf } from './layout/stages.js';
import { type MemberEvents, type MemberOptions, TASKS_MAX } from './options.js';
import { mayPass, type Patience, persist } from './retry.js';
import type { View } from './sharing.js';
import type { TaskRun } from './task-run.js';
import { Upkeep } from './upkeep.js';

/** Members that start together take the root from each other until one has founded the cluster. */
const FOUNDING_MS = 20_000;

export interface MembershipParts extends MemberOptions {
  readonly storage: Storage;
  readonly factory: ContextFactory;
  readonly name: string;
  readonly sessionTimeout: number;
  readonly once: boolean;
  readonly listeners: Listeners<MemberEvents>;
}

/** A started member, until it has left its group. */
export class Membership implements Run {
  /** Resolves once it has joined, and runs what it was given at first. */
  readonly started: Promise<void>;
  readonly ended: Promise<MillpondError | undefined>;
  failure: MillpondError | undefined;
  logger: Logger;
  /** Whether `started` has resolved. */
  hasJoined = false;
  /** Set once the root fits the job. */
  layout: Layout | undefined;
  readonly #parts: MembershipParts;
  readonly #onInGroup: () => void;
  readonly #stopping = new AbortController();
  readonly #stopAsked = deferred();
  readonly #joined = deferred();
  #isGraceful = true;
  #isLayoutInDoubt = false;
  #job!: Reshaping;
  #patience!: Patience;
  #broker: Broker | undefined;
  #upkeep: Upkeep | undefined;
  #group: Group | undefined;
  #holdings: Holdings | undefined;
  #view: View | undefined;
  #following: Promise<void> = Promise.resolve();

  constructor(parts: MembershipParts, onInGroup: () => void) {
    // Each task that waits to be released listens.
    setMaxListeners(0, this.#stopping.signal);
    this.#parts = parts;
    this.#onInGroup = onInGroup;
    this.logger = parts.logger ?? quietLogger;
    this.ended = this.#live();
    void this.#joined.promise.then(() => {
      this.hasJoined = true;
    });
    const endedFirst = this.ended.then((error) => error && Promise.reject(error));
    this.started = Promise.race([this.#joined.promise, handled(endedFirst)]);
  }

  /** The whole job, once the cluster has been found. */
  get job(): Pick<Reshaping, 'nodes' | 'settings'> | undefined {
    return this.#job;
  }

  /** The tasks that have been recovered here, and are not stopping. */
  get running(): TaskRun[] {
    return this.#holdings?.running ?? [];
  }

  get isInsideOutput(): boolean {
    return this.#holdings?.runs.some(({ context }) => context?.job?.isInsideOutput) ?? false;
  }

  get isStopping(): boolean {
    return this.#stopping.signal.aborted;
  }

  tasks(): TaskStatus[] {
    return this.#upkeep?.tasks() ?? [];
  }

  /** The names of the group's members now, or `undefined` while it is changing. */
  members(): Promise<string[] | undefined> {
    return this.#broker!.membersOf(this.#job.first.cluster.group);
  }

  stop({ graceful, timeout }: Stop): void {
    if (timeout !== undefined)
      for (const { context } of this.#holdings?.runs ?? []) context?.job?.stop({ graceful, timeout });
    this.#isGraceful &&= graceful;
    this.#stopping.abort();
    void this.#holdings?.stop(this.#isGraceful);
    this.#stopAsked.resolve();
  }

  readonly #fail = (error: unknown): void => {
    // Waiting was cut short by the stop.
    if (this.isStopping && mayPass(error)) return;
    this.failure ??= asMillpondError(error);
    this.stop({ graceful: true });
  };

  async #live(): Promise<MillpondError | undefined> {
    await this.#join().catch(this.#fail);
    const upkeep = this.#upkeep?.run().catch(this.#fail);
    await this.#stopAsked.promise;
    const running = this.#holdings?.runs ?? [];
    await Promise.all([this.#holdings?.stop(this.#isGraceful), this.#following]);
    if (upkeep && this.#isGraceful) await this.#upkeep!.finish(upkeep, running);
    await this.#group?.leave();
    this.#broker?.close();
    return this.failure;
  }

  async #join(): Promise<void> {
    const {
      storage,
      factory,
      name,
      sessionTimeout,
      once,
      listeners,
      tasks,
      url,
      broker: given,
      ...options
    } = this.#parts;
    const { location } = storage;
    const context = await createContext(storage, factory, options);
    const [nodes, { settings }] = [context.compile(), context];
    const { clock, random, logger, dropState } = settings;
    this.logger = logger;
    this.#patience = { clock, random, logger, signal: this.#stopping.signal };
    const stages = cutIntoStages(nodes);
    const broker = given ?? kafkaBroker(nodes);
    this.#broker = broker;
    const topics = stages.flatMap(({ topic }) => topic ?? []);
    const partitions = await persist(this.#patience, () => broker.sizesOf(topics), FIRST_CONTACT_MS);
    const all = partitions.reduce((sum, count) => sum + count, 0);
    const found = () => foundCluster(storage, nodes, settings, tasks ?? Math.min(all, TASKS_MAX));
    const first = await persist(this.#patience, found, FOUNDING_MS);
    checkSameCluster(location, first, first);
    checkTaskCount(location, first, tasks);
    if (this.isStopping) return;

    const { cluster } = first;
    const graph = fingerprintOf(nodes);
    const sizes = stages.map(({ topic }) => (topic === undefined ? cluster.tasks : partitions[topics.indexOf(topic)]!));
    const emit = listeners.emitter(logger);
    this.#job = { storage, location, nodes, settings, first, stages, sizes, dropState };
    this.#holdings = new Holdings({
      ...this.#patience,
      broker,
      once,
      graph,
      fail: this.#fail,
      stop: () => this.stop({ graceful: true }),
      createContext: (task, own) => createContext(taskStorage(storage, task), factory, { ...options, logger: own }),
      checkRoot: async () => void (await this.#readLayout()),
      completeUntil: (ids) => this.#upkeep!.completeUntil(ids),
      rejoin: (change) => this.#group!.change(change),
      onStarted: ({ place, context }) => emit('taskStarted', { task: place.id, context: context! }),
      onStopped: ({ place: { id: task } }, error) => {
        if (error && !this.isStopping) logger.warn({ task, code: error.code }, droppedText(task, error));
        if (error) this.#isLayoutInDoubt = true;
        emit('taskStopped', error ? { task, error } : { task });
      },
    });
    this.#upkeep = new Upkeep({
      ...this.#patience,
      broker,
      cluster,
      once,
      name,
      url,
      holdings: this.#holdings,
      batchInterval: settings.batchInterval,
      layout: () => this.layout,
      sizes: () => this.#job.sizes,
    });
    const terms = { group: cluster.group, member: name, sessionTimeout, once, sizes, graph, era: cluster.era };
    this.#group = broker.join(
      { ...terms, clusterId: cluster.id, location: digest(location) },
      {
        onView: (view) => this.#onView(view),
        onProblem: ({ code, message }) => logger.warn({ code }, message),
        onFailure: this.#fail,
      },
    );
  }

  #onView(view: View): void {
    if (this.isStopping) return;
    this.#onInGroup();
    this.#view = view;
    this.#job = { ...this.#job, sizes: view.sizes };
    this.#holdings!.shed(view);
    if (view.finished.length === view.sizes.reduce((sum, size) => sum + size, 0)) this.stop({ graceful: true });
    else this.#following = this.#following.then(() => this.#follow(view)).catch(this.#fail);
  }

  /** Starts the view's tasks once their stores and topics exist. */
  async #follow(view: View): Promise<void> {
    const isCurrent = (): boolean => view === this.#view && !this.isStopping;
    const isTooSmall = this.layout?.stages.some(({ tasks }, rank) => tasks < view.sizes[rank]!);
    if (isCurrent() && (!this.layout || isTooSmall || this.#isLayoutInDoubt)) {
      this.#isLayoutInDoubt = false;
      await persist(this.#patience, () => this.#settleLayout());
    }
    if (!isCurrent()) return;
    void this.#holdings!.take(view, this.layout!).then(() => this.failure ?? this.#joined.resolve());
  }

  async #settleLayout(): Promise<void> {
    const layout = await this.#readLayout().catch(async (error) => {
      // One member does it, or they would take the root and the new tasks from each other.
      if (!mayPass(error) || !this.#view!.isLeader) throw error;
      await reshape(this.#job);
      return this.#readLayout();
    });
    const { cluster, stages } = layout;
    const hops = stages.filter(({ topic }) => topic === undefined);
    for (const stage of hops) await this.#broker!.createTopic(topicOf(cluster, stage), stage.tasks);
    if (!this.layout && cluster.era > 1) {
      const eras = Array.from({ length: cluster.era - 1 }, (_, rank) => ({ id: cluster.id, era: rank + 1 }));
      // Only a member from before the restore would use them, and it is refused when it next takes a task.
      await this.#broker!.deleteTopics(eras.flatMap((era) => hops.map((stage) => topicOf(era, stage))));
    }
    this.layout = layout;
  }

  async #readLayout(): Promise<Layout> {
    const { storage, location, first, settings } = this.#job;
    const root = await readRoot(storage, settings);
    checkSameCluster(location, first, root);
    const layout = fittingLayout(root, this.#job);
    if (layout) return layout;
    throw new MillpondError(
      'UNAVAILABLE',
      `The leader of the group has yet to make the tasks of this job at ${location}.`,
    );
  }
}

function droppedText(task: string, { code, message }: MillpondError): string {
  const cause = code === 'FENCED' && /^Another writer/.test(message) ? 'Another member has taken it over.' : message;
  return `This member drops the task ${task}, and joins its group again. ${cause}`;
}
