import { mapTasks, openTask, type TaskStore } from '../../../admin/tasks.js';
import type { TaskStatus } from '../../../cluster/board.js';
import { digest, prefixOf } from '../../../cluster/layout/record.js';
import type { ClusterMember } from '../../../cluster/member.js';
import type { Places } from '../../http/places.js';
import { Refusal } from '../../http/problem.js';
import { Reads } from '../reads.js';
import type { Single } from '../single.js';
import type { Peers } from './peers.js';
import { type Answer, answer, type Question, rowsFor } from './question.js';

type UrlOf = (task: string) => string | undefined;

interface TaskReadsParts {
  readonly member: ClusterMember;
  /** The tasks that run here, by id. */
  readonly here: ReadonlyMap<string, Single>;
  readonly peers: Peers;
  readonly reports: Places;
}

/** Gets a task's answer from wherever it can be had: the task here, else its member, else its checkpoint. */
export class TaskReads {
  /** How many answers have come from each place. */
  readonly answered = { here: 0, member: 0, checkpoint: 0 };
  readonly #parts: TaskReadsParts;

  constructor(parts: TaskReadsParts) {
    this.#parts = parts;
  }

  async ask(task: TaskStore, question: Question): Promise<Answer> {
    const found = await this.#askLive(task.id, question, this.#urls());
    return found ?? this.#parts.reports.during(() => this.#askStored(task, question));
  }

  /** In no set order. The checkpoints that it reads count as one report. */
  async askEach(tasks: readonly TaskStore[], question: Question): Promise<Answer[]> {
    const urlOf = this.#urls();
    const live = await mapTasks(tasks, ({ id }) => this.#askLive(id, question, urlOf));
    const rest = tasks.filter((_, rank) => !live[rank]);
    const askRest = () => mapTasks(rest, (task) => this.#askStored(task, question));
    const stored = rest.length > 0 ? await this.#parts.reports.during(askRest) : [];
    return [...live.filter((found) => found !== undefined), ...stored];
  }

  /** For another member, which gives the task's full name. It never asks on, so a question cannot go in circles. */
  async answerPeer(fullName: string, question: Question): Promise<Answer> {
    const task = fullName.slice(fullName.lastIndexOf('/') + 1);
    const single = this.#parts.here.get(task);
    if (single && fullName === this.#fullNameOf(task)) return askHere(single, question);
    // No 503, since it is usual during a hand-over, and should not raise an alarm.
    throw new Refusal(409, 'UNAVAILABLE', 'This member does not run that task. Read through /v1/states.');
  }

  async #askLive(task: string, question: Question, urlOf: UrlOf): Promise<Answer | undefined> {
    const single = this.#parts.here.get(task);
    // It fails if the task is leaving. If the storage is the cause, the checkpoint says so.
    const found = single && (await askHere(single, question).catch(() => undefined));
    const live = found ?? (await this.#parts.peers.ask(urlOf(task), this.#fullNameOf(task), question));
    if (live) this.answered[found ? 'here' : 'member']++;
    return live;
  }

  async #askStored(task: TaskStore, question: Question): Promise<Answer> {
    const sizing = question.of === 'page' && { sizedFor: 0 };
    const store = await openTask(task, { readOnly: true, only: rowsFor(question), ...sizing });
    this.answered.checkpoint++;
    return answer(question, store, new Reads(store)).finally(() => store.close());
  }

  /** It lists the tasks once, and not at all for one that runs here. */
  #urls(): UrlOf {
    let tasks: TaskStatus[] | undefined;
    return (task) => {
      tasks ??= this.#parts.member.tasks();
      return tasks.find(({ id }) => id === task)?.url;
    };
  }

  /** No task of another cluster has it, nor one of a copy of this cluster, nor one from before a restore. */
  #fullNameOf(task: string): string {
    const { storage, membership } = this.#parts.member;
    return `${prefixOf(membership!.layout!.cluster)}/${digest(storage.location)}/${task}`;
  }
}

async function askHere(single: Single, question: Question): Promise<Answer> {
  const found = await answer(question, single.store, single.reads);
  // A member can lose a task without knowing yet, and must not then deny a key that the next owner has stored.
  await single.checkWriter(question.of === 'key' && found.entries.length === 0 ? 0 : undefined);
  return found;
}
