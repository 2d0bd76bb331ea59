import { setMaxListeners } from 'node:events';
import { type Backoff, backoffMs, failuresInARow } from '../../base/backoff.js';
import { sleep, systemClock } from '../../base/clock.js';
import type { Logger } from '../../base/logger.js';
import type { ErrorCode } from '../../errors.js';
import { createLogger } from '../logger.js';
import { onStopSignals } from '../signals.js';
import { type RunFlags, WORKERS_MAX } from './flags.js';
import { type Ending, Worker } from './worker.js';

const RESTART_BACKOFF: Backoff = { firstMs: 200, maxMs: 30_000 };
/** Running again would fight another writer, or fail the same way until a person steps in. */
const FINAL: readonly ErrorCode[] = [
  'FENCED',
  'LOCKED',
  'INVALID_ARGUMENT',
  'INVALID_JOB',
  'INVALID_CALL',
  'INVALID_KEY',
  'INVALID_VALUE',
  'BAD_RECORD',
  'LIMIT_EXCEEDED',
  'INPUT_CHANGED',
  'ALREADY_EXISTS',
  'NOT_FOUND',
  'STATE_MISMATCH',
  'FOREIGN_LOCATION',
  'FORMAT_TOO_NEW',
  'DAMAGED',
  'UNSUPPORTED',
];

/** `run --restart` and `run --workers`: runs the same command in child processes, and again in one that crashes. */
export async function supervise(flags: RunFlags): Promise<void> {
  const { workers, http } = flags;
  if (workers !== undefined && http !== undefined) await (await import('../http.js')).checkPortsFree(http, workers);
  process.stdout.on('error', () => {});
  const supervisor = new Supervisor(flags, await createLogger());
  onStopSignals(
    () => supervisor.stop(),
    () => supervisor.kill(),
  );
  process.exitCode = await supervisor.run();
}

class Supervisor {
  readonly #flags: RunFlags;
  readonly #logger: Logger;
  readonly #workers = new Set<Worker>();
  /** Once it is aborted, no worker is started. */
  readonly #ending = new AbortController();
  #exitCode = 0;

  constructor(flags: RunFlags, logger: Logger) {
    this.#flags = flags;
    this.#logger = logger;
    setMaxListeners(WORKERS_MAX, this.#ending.signal);
  }

  /** Resolves to the exit code, when every worker has ended. */
  async run(): Promise<number> {
    await Promise.all(Array.from({ length: this.#flags.workers ?? 1 }, (_, rank) => this.#keepRunning(rank)));
    return this.#exitCode;
  }

  stop(): void {
    this.#ending.abort();
    for (const worker of this.#workers) worker.stop();
  }

  kill(): void {
    for (const worker of this.#workers) worker.kill();
  }

  async #keepRunning(rank: number): Promise<void> {
    for (let failures = 0; !this.#ending.signal.aborted; ) {
      const startedAt = performance.now();
      const worker = new Worker(rank, (members) => this.#killLost(members));
      this.#workers.add(worker);
      const ending = await worker.ended;
      this.#workers.delete(worker);
      const { code, signal, failure } = ending;
      if (failure && this.#exitCode === 0) process.stderr.write(failure.text);
      if (this.#isFinal(ending)) return this.#end(ending);
      failures = failuresInARow(failures, performance.now() - startedAt);
      const waitMs = backoffMs(RESTART_BACKOFF, failures, Math.random);
      const who = this.#flags.workers === undefined ? 'The job' : `Worker ${rank}`;
      this.#logger.warn(
        { code, signal, waitMs },
        `${who} ended with ${signal ?? `exit code ${code}`}. Restarting it in ${waitMs} ms.`,
      );
      await sleep(systemClock, waitMs, this.#ending.signal);
    }
  }

  #isFinal({ code, failure }: Ending): boolean {
    if (code === 0 || code === 2 || this.#ending.signal.aborted) return true;
    const { once, restart } = this.#flags;
    // Whoever waits for a single run wants its error, as from one process.
    return failure !== undefined && (FINAL.includes(failure.code) || (once === true && !restart));
  }

  #end({ code, signal }: Ending): void {
    // A Ctrl-C may reach a worker before it has begun to listen, and so before it has begun anything.
    this.#exitCode ||= code ?? (signal === 'SIGKILL' ? 1 : 0);
    // A stop could cut a late worker off between two stages, and leave records in a hop.
    if (this.#flags.once && code === 0) this.#ending.abort();
    else this.stop();
  }

  #killLost(members: readonly string[]): void {
    for (const worker of this.#workers) {
      if (!worker.isLost(members)) continue;
      const { rank } = worker;
      this.#logger.warn(
        { worker: rank },
        `Worker ${rank} is silent and has been evicted. Killing it to free its locks.`,
      );
      worker.kill();
    }
  }
}
