import type { Logger } from '../base/logger.js';
import type { Node } from '../engine/graph.js';
import type { Step } from '../engine/step.js';
import type { Task } from '../engine/task.js';
import { asMillpondError, MillpondError } from '../errors.js';
import type { StreamingContext } from '../streaming-context.js';
import type { Broker, Partition } from './broker.js';
import { INBOX, Inbox, inboxName } from './hop/inbox.js';
import { OUTBOX, outboxName, outboxStep } from './hop/outbox.js';
import type { Layout } from './layout/layout.js';
import { checkIsTask, type TaskPlace, tasksOf, topicOf } from './layout/record.js';
import { ownerOf } from './layout/routing.js';
import { cutIntoStages, fingerprintOf, keysByRecord, type Stage } from './layout/stages.js';
import { type Patience, persist } from './retry.js';

export interface TaskParts extends Omit<Patience, 'signal'> {
  readonly broker: Broker;
  readonly once: boolean;
  /** The fingerprint of the job as the member first saw it. */
  readonly graph: string;
  /** Runs the factory, for the task's own location. */
  createContext(task: string, logger: Logger): Promise<StreamingContext>;
  /** Rejects unless the root still fits this member's job. */
  checkRoot(): Promise<void>;
  /** How far the tasks of these stages have all come. */
  completeUntil(stages: readonly string[]): number;
}

/** One task on this member: the job's context, cut down to the steps of one stage and one partition. */
export class TaskRun {
  readonly place: TaskPlace;
  /** Set once the factory has run. */
  context: StreamingContext | undefined;
  inbox: Inbox | undefined;
  /** How far its partition of the hop has been trimmed. */
  trimmed = 0;
  wasStopped = false;
  /** Resolves once it runs, to false if it never will. */
  readonly started: Promise<boolean>;
  /** Resolves once its location is given up, to the error that stopped it, if any. */
  readonly ended: Promise<MillpondError | undefined>;
  readonly #parts: TaskParts;
  readonly #layout: Layout;
  readonly #logger: Logger;
  readonly #stopping = new AbortController();

  constructor(parts: TaskParts, layout: Layout, stage: number, partition: number) {
    this.place = tasksOf(layout.cluster, [layout.stages[stage]!])[partition]!;
    this.#parts = parts;
    this.#layout = layout;
    this.#logger = withTask(parts.logger, this.place.id);
    const created = this.#create(stage);
    const ending = created.then((context) => context?.awaitTermination());
    const starting = created.then(async (context) => {
      if (!context || this.isStopping) return false;
      await context.start({ once: parts.once });
      return true;
    });
    this.started = starting.catch(() => false);
    this.ended = ending.then(() => undefined, asMillpondError).finally(() => this.#stopping.abort());
  }

  get isStopping(): boolean {
    return this.#stopping.signal.aborted;
  }

  /** `undefined` until it has been recovered. */
  get progress(): { offset: number; lag: number; completeUntil: number | undefined } | undefined {
    const job = this.context?.job;
    const lags = job?.live?.nodes.flatMap(({ step }) => step.source?.lag?.() ?? []) ?? [];
    if (!job || lags.length === 0) return undefined;
    // A run with `once` leaves unread what came after its start, and its report would outlast it.
    const isKnown = !this.#parts.once && job.completeUntil > -Number.MAX_VALUE;
    return {
      offset: Math.min(...lags.map(({ committed }) => committed)),
      lag: Math.max(...lags.map(({ offsets }) => offsets)),
      completeUntil: isKnown ? job.completeUntil : undefined,
    };
  }

  stop(graceful: boolean): void {
    this.wasStopped = true;
    this.#stopping.abort();
    this.context?.stop({ graceful }).catch(() => {});
  }

  async #create(rank: number): Promise<StreamingContext | undefined> {
    const context = await this.#parts.createContext(this.place.id, this.#logger);
    if (this.isStopping) return undefined;
    const nodes = context.compile();
    if (fingerprintOf(nodes) !== this.#parts.graph) {
      throw new MillpondError(
        'INVALID_JOB',
        'The factory, which runs once for each task, has defined other steps than it did the first time. Make it define the same job at every call.',
      );
    }
    const stages = cutIntoStages(nodes);
    const skipsLosses = nodes.every(({ step }) => step.source?.partitioned?.skipsLosses ?? true);
    const own = this.#inputOf(stages[rank]!, { batchInterval: context.batchInterval, skipsLosses });
    context.runAs(this.#task(), [...own, ...this.#outboxesOf(stages, stages[rank]!)]);
    this.context = context;
    return context;
  }

  /** The stage's steps, fed by this task's partition alone. */
  #inputOf({ nodes }: Stage, settings: Parameters<Broker['reader']>[1]): Node[] {
    const { broker, once, completeUntil } = this.#parts;
    const { stage, topic, partition } = this.place;
    if (stage.topic !== undefined) {
      for (const { step } of nodes) step.source?.partitioned?.narrow(topic, partition, partition >= stage.begun);
      return nodes;
    }
    const from: Partition = { topic, partition };
    // A job that runs once starts a stage when its senders have finished.
    const horizon = (): number | undefined => (once ? undefined : completeUntil(stage.senders));
    this.inbox = new Inbox({ ...from, ...settings, horizon, reader: broker.reader(from, settings) });
    const step: Step = { operator: 'hop', parents: [], keeps: INBOX, source: this.inbox, begin: () => ({}) };
    return [{ step, name: inboxName(stage.id), parents: [] }, { ...nodes[0]!, parents: [step] }, ...nodes.slice(1)];
  }

  #outboxesOf(stages: readonly Stage[], own: Stage): Node[] {
    const { cluster, stages: records } = this.#layout;
    const patience = { ...this.#parts, logger: this.#logger, signal: this.#stopping.signal };
    return stages.flatMap(({ senders, nodes: [keyed] }, rank) => {
      if (!senders.includes(own)) return [];
      const topic = topicOf(cluster, records[rank]!);
      const step = outboxStep({
        parent: keyed!.parents[0]!,
        keyedStep: keyed!.name,
        keysByRecord: keysByRecord(keyed!),
        sender: this.place.id,
        topic,
        partitions: cluster.tasks,
        send: (messages) => persist(patience, () => this.#parts.broker.send(topic, messages)),
      });
      return [{ step, name: outboxName(records[rank]!.id), parents: step.parents }];
    });
  }

  #task(): Task {
    const { id, stage, partition } = this.place;
    return {
      id,
      isBehindHop: stage.topic === undefined,
      owns: (key) => ownerOf(key, stage.tasks) === partition,
      // A hop that comes back carries on with its numbers.
      retains: ({ name, kind }) => kind === OUTBOX || stage.states.includes(name),
      admit: async (store) => {
        checkIsTask(store.location, store.catalog, id);
        // After taking the task, so that whoever changes the root from now on fences us before relying on it.
        await this.#parts.checkRoot();
      },
    };
  }
}

function withTask(logger: Logger, task: string): Logger {
  const at = (level: keyof Logger) => (fields: object, message: string) => logger[level]({ task, ...fields }, message);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
