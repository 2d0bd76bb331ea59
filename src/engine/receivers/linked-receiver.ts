import { hasCode, MillpondError } from '../../errors.js';
import type { OnBadRecord } from '../bad-records.js';
import { Link } from './link.js';
import { Receiver, supervisors } from './receiver.js';

/** What the built-in receivers share: one connection at a time, made again with back-off whenever it ends. */
export abstract class LinkedReceiver<T> extends Receiver<T> {
  /** @internal */
  readonly keepsBookmark: boolean = false;
  /** @internal */
  readonly origin: string;
  readonly #policy: OnBadRecord;
  #stop = new AbortController();
  #ended: Promise<void> = Promise.resolve();
  #hasWorked = false;

  /** `origin` names the other end in messages, so it holds no secret. */
  protected constructor(origin: string, policy: OnBadRecord) {
    super();
    this.origin = origin;
    this.#policy = policy;
  }

  /**
   * Connects, feeds `link` until the connection ends or `link.signal` aborts, and closes what it opened.
   * `ACCESS_DENIED`, `NOT_FOUND` and `INVALID_ARGUMENT` stop the job if no link was ever established, since the
   * settings are wrong. Later they may be a server's passing state, and are tried again like any other failure.
   * @internal
   */
  protected abstract receive(link: Link<T>): Promise<void>;

  onStart(): void {
    this.#stop = new AbortController();
    this.#ended = this.#run(new Link(supervisors.get(this)!, this.#policy, this.#stop.signal));
  }

  onStop(): Promise<void> {
    this.#stop.abort();
    return this.#ended;
  }

  async #run(link: Link<T>): Promise<void> {
    let error: unknown;
    try {
      await this.receive(link);
    } catch (thrown) {
      error = thrown;
    }
    // Else each new connection would add to what back-pressure holds.
    await link.settled();
    this.#hasWorked ||= link.isEstablished;
    if (link.signal.aborted || this.isStopped()) return;
    if (!this.#hasWorked && hasCode(error, 'ACCESS_DENIED', 'NOT_FOUND', 'INVALID_ARGUMENT')) {
      return link.fail(error);
    }
    const ending = error === undefined ? 'was closed' : link.isEstablished ? 'broke' : 'failed';
    // Our own errors name the other end themselves.
    const connection = error instanceof MillpondError ? 'its connection' : `the connection to ${this.origin}`;
    this.restart(`${connection} ${ending}`, error, link.retryAfterMs);
  }
}
