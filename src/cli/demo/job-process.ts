import { type ChildProcess, fork } from 'node:child_process';
import { type Deferred, deferred } from '../../base/async.js';
import { type ErrorCode, MillpondError } from '../../errors.js';
import type { FromJob, ToJob } from './protocol.js';

/** One life of the demo's job, as a real child process. */
export class JobProcess {
  readonly #child: ChildProcess;
  readonly #closed = deferred<number | null>();
  readonly #awaited = new Map<FromJob['type'], Deferred<void>>();
  #failure = new MillpondError(
    'INTERNAL',
    "The demo's job ended by itself. Run the demo again, and please report this.",
  );

  constructor(location: string, http: string | undefined, onMessage: (message: FromJob) => void) {
    this.#child = fork(new URL('./job.js', import.meta.url), [location, ...(http === undefined ? [] : [http])]);
    this.#child.on('message', (message: FromJob) => {
      if (message.type === 'failed') this.#failure = new MillpondError(message.code as ErrorCode, message.message);
      onMessage(message);
      this.#awaited.get(message.type)?.resolve();
      this.#awaited.delete(message.type);
    });
    this.#child.on('close', this.#closed.resolve).on('error', this.#closed.reject);
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** Resolves at the next message of that type, and rejects if the job ends first. */
  next(type: FromJob['type']): Promise<void> {
    const message = deferred();
    this.#awaited.set(type, message);
    void this.#closed.promise.then(() => message.reject(this.#failure), message.reject);
    return message.promise;
  }

  /** Resolves once the job says that the lines are logged. */
  feed(lines: string[]): Promise<void> {
    this.#send({ type: 'lines', lines });
    return this.next('logged');
  }

  async kill(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#closed.promise;
  }

  async stop(): Promise<void> {
    this.#send({ type: 'stop' });
    if ((await this.#closed.promise) !== 0) throw this.#failure;
  }

  #send(message: ToJob): void {
    // If the job has gone, `close` says so.
    this.#child.send(message, () => {});
  }
}
