import { openForCommand } from '../../../admin/access.js';
import { readAhead } from '../../../base/async.js';
import { checkIsTask, digest, prefixOf, taskStorage } from '../../../cluster/layout/record.js';
import type { ClusterMember } from '../../../cluster/member.js';
import { damaged, hasCode } from '../../../errors.js';
import type { Places } from '../../http/places.js';
import { Refusal } from '../../http/problem.js';
import { Reads } from '../reads.js';
import type { Single } from '../single.js';
import type { Peers } from './peers.js';
import { type Answer, answer, type Question, rowsFor } from './question.js';

const TASKS_AT_ONCE = 16;

export interface TaskReadsParts {
  readonly member: ClusterMember;
  /** The tasks that run here, by id. */
  readonly here: ReadonlyMap<string, Single>;
  readonly peers: Peers;
  readonly reports: Places;
}

/** Gets a task's answer from wherever it can be had: the task here, else its member, else its checkpoint. */
export class TaskReads {
  readonly #parts: TaskReadsParts;

  constructor(parts: TaskReadsParts) {
    this.#parts = parts;
  }

  async ask(task: string, question: Question): Promise<Answer> {
    return (await this.askEach([task], question))[0]!;
  }

  /** In no set order. The checkpoints that it reads count as one report. */
  async askEach(tasks: readonly string[], question: Question): Promise<Answer[]> {
    const answers: Answer[] = [];
    const stored: string[] = [];
    let urls: Map<string, string | undefined> | undefined;
    const askLive = async (task: string) => {
      const single = this.#parts.here.get(task);
      // It fails if the task is leaving. If the storage is the cause, the checkpoint says so.
      const found = single && (await askHere(single, question).catch(() => undefined));
      if (found) return { task, found };
      urls ??= new Map(this.#parts.member.tasks().map(({ id, url }) => [id, url]));
      return { task, found: await this.#parts.peers.ask(urls.get(task), this.#fullNameOf(task), question) };
    };
    for await (const { task, found } of readAhead(tasks, TASKS_AT_ONCE, askLive)) {
      if (found) answers.push(found);
      else stored.push(task);
    }
    if (stored.length === 0) return answers;
    return this.#parts.reports.during(async () => {
      for await (const found of readAhead(stored, TASKS_AT_ONCE, (task) => this.#askStored(task, question)))
        answers.push(found);
      return answers;
    });
  }

  /** For another member, which gives the task's full name. It never asks on, so a question cannot go in circles. */
  async answerPeer(fullName: string, question: Question): Promise<Answer> {
    const task = fullName.slice(fullName.lastIndexOf('/') + 1);
    const single = this.#parts.here.get(task);
    if (single && fullName === this.#fullNameOf(task)) return askHere(single, question);
    // No 503, since it is usual during a hand-over, and should not raise an alarm.
    throw new Refusal(409, 'UNAVAILABLE', 'This member does not run that task. Read through /v1/states.');
  }

  async #askStored(task: string, question: Question): Promise<Answer> {
    const storage = taskStorage(this.#parts.member.storage, task);
    const options = { only: rowsFor(question), ...(question.of === 'page' && { sizedFor: 0 }) };
    const store = await openForCommand(storage, true, options).catch((error: unknown) => {
      // As a 404 it would say that the key does not exist.
      throw hasCode(error, 'NOT_FOUND')
        ? damaged(storage.location, `the task ${task} is missing from it`, error)
        : error;
    });
    try {
      checkIsTask(store.location, store.catalog, task);
      return await answer(question, store, new Reads(store));
    } finally {
      await store.close();
    }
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
