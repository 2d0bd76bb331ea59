import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import type { Failure } from '../exit.js';
import { type FromWorker, STOP, WORKER } from './supervision.js';

export interface Ending {
  readonly code: number | null;
  readonly signal: string | null;
  /** The error that it reported, if it lived to do so. */
  readonly failure: Failure | undefined;
}

/** One life of a worker, as its supervisor sees it: this same command, in a child process. */
export class Worker {
  readonly rank: number;
  readonly ended: Promise<Ending>;
  readonly #child: ChildProcess;
  #failure: Failure | undefined;
  #member: { readonly name: string; readonly silentAt: number } | undefined;

  constructor(rank: number, onMembers: (names: readonly string[]) => void) {
    this.rank = rank;
    this.#child = fork(process.argv[1]!, process.argv.slice(2), { env: { ...process.env, [WORKER]: `${rank}` } });
    // The job's own code may send anything.
    this.#child.on('message', (message: FromWorker | null) => {
      if (message?.type === 'millpond:failed') this.#failure = message.failure;
      else if (message?.type === 'millpond:members') onMembers(message.names);
      else if (message?.type === 'millpond:alive') {
        this.#member = { name: message.name, silentAt: performance.now() + message.sessionTimeout };
      }
    });
    this.ended = once(this.#child, 'close').then(([code, signal]) => ({ code, signal, failure: this.#failure }));
  }

  /**
   * Whether it was a member, is not among these, and has been silent for a whole session. Neither sign is enough alone:
   * a healthy worker is silent while a function blocks, and is out of the group for a moment after an outage of Kafka.
   */
  isLost(members: readonly string[]): boolean {
    if (!this.#member) return false;
    return !members.includes(this.#member.name) && performance.now() > this.#member.silentAt;
  }

  stop(): void {
    this.#child.send(STOP, () => {});
    // One that is frozen would never hear it.
    if (process.platform !== 'win32') this.#child.kill('SIGCONT');
  }

  kill(): void {
    this.#member = undefined;
    this.#child.kill('SIGKILL');
  }
}
