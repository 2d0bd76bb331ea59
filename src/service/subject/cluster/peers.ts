import { fromTaggedJson } from '../../../codec/from-tagged-json.js';
import { toTaggedJson } from '../../../codec/tagged-json.js';
import { JSON_TYPE } from '../../http/reply.js';
import { PEER_MS_MAX, PEER_PAGE_MS_MAX } from '../../limits.js';
import { type Answer, answerSchema, type Question } from './question.js';

/** In a reply, it names the cluster and the task that have answered. */
export const ANSWERER_HEADER = 'millpond-task';
/** A member that has not answered is left alone this long, so that not every read waits for it. */
const SILENCE_MS = 2000;

/** The other members' services. */
export class Peers {
  readonly #headers: Record<string, string>;
  readonly #silent = new Set<string>();

  constructor(token: string | undefined) {
    this.#headers = { 'content-type': JSON_TYPE, ...(token && { authorization: `Bearer ${token}` }) };
  }

  /**
   * Resolves to `undefined` unless that very task answers. The URL may be out of date, or be a loopback address of
   * another machine, where something else listens here.
   */
  async ask(url: string | undefined, task: string, question: Question): Promise<Answer | undefined> {
    if (url === undefined || this.#silent.has(url) || !/^https?:\/\//.test(url)) return undefined;
    const signal = AbortSignal.timeout(question.of === 'page' ? PEER_PAGE_MS_MAX : PEER_MS_MAX);
    try {
      const response = await fetch(`${url.replace(/\/$/, '')}/v1/task-reads`, {
        method: 'POST',
        headers: this.#headers,
        body: toTaggedJson({ task, question }),
        redirect: 'error',
        signal,
      });
      if (response.ok && response.headers.get(ANSWERER_HEADER) === task) {
        return answerSchema.parse(fromTaggedJson(await response.text()));
      }
      await response.body?.cancel();
    } catch {
      if (signal.aborted) this.#leaveAlone(url);
    }
    return undefined;
  }

  #leaveAlone(url: string): void {
    this.#silent.add(url);
    setTimeout(() => this.#silent.delete(url), SILENCE_MS).unref();
  }
}
