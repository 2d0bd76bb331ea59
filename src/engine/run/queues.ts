import { sleep } from '../../base/clock.js';
import type { Node } from '../graph.js';
import type { Settings } from '../settings.js';
import type { Queue } from '../step.js';

/** While no batch runs, what has been delivered is committed this often. */
const COMMIT_MS = 1000;

/** All the delivery queues of a job. */
export class Queues {
  readonly #named: readonly (readonly [name: string, queue: Queue])[];
  readonly #settings: Settings;

  constructor(nodes: readonly Node[], settings: Settings) {
    this.#named = nodes.flatMap(({ step, name }) => (step.queue ? [[name, step.queue] as const] : []));
    this.#settings = settings;
  }

  /** The next batch must then wait. */
  get isAnyFull(): boolean {
    return this.#named.some(([, queue]) => queue.isFull);
  }

  /** The name of one that is not empty. */
  get busy(): string | undefined {
    return this.#named.find(([, queue]) => queue.waiting > 0)?.[0];
  }

  get haveGivenUp(): boolean {
    return this.#named.some(([, queue]) => queue.hasGivenUp);
  }

  start(): void {
    for (const [, queue] of this.#named) queue.start();
  }

  /** Resolves when all are empty, or only not full; when `signal` aborts; or when it is time for a commit. */
  async drainSome(until: 'empty' | 'not full', signal: AbortSignal): Promise<void> {
    const timer = new AbortController();
    const end = (): void => timer.abort();
    signal.addEventListener('abort', end);
    const slept = sleep(this.#settings.timers, COMMIT_MS, timer.signal);
    void (async () => {
      for (const [, queue] of this.#named) {
        while ((until === 'empty' ? queue.waiting > 0 : queue.isFull) && !timer.signal.aborted) await queue.settled();
      }
      end();
    })();
    await slept;
    end();
    signal.removeEventListener('abort', end);
  }

  async stop(signal: AbortSignal): Promise<void> {
    await Promise.all(this.#named.map(([, queue]) => queue.stop(signal)));
  }
}
