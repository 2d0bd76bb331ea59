import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { type Backoff, backoffMs } from '../../base/backoff.js';
import { sleep, systemClock } from '../../base/clock.js';
import type { ErrorCode } from '../../errors.js';
import { createLogger } from '../logger.js';
import { onStopSignals } from './signals.js';
import { type FailureMessage, STOP, SUPERVISED } from './supervision.js';

const RESTART_BACKOFF: Backoff = { firstMs: 200, maxMs: 30_000 };
/** A run this long makes the next failure count as the first. */
const HEALTHY_MS = 10_000;
/** Running again would fight another writer, or fail the same way until a person steps in. */
const FINAL: readonly ErrorCode[] = [
  'FENCED',
  'LOCKED',
  'INVALID_ARGUMENT',
  'INVALID_JOB',
  'NOT_FOUND',
  'STATE_MISMATCH',
  'FOREIGN_LOCATION',
  'FORMAT_TOO_NEW',
  'DAMAGED',
  'UNSUPPORTED',
];

/** `run --restart`: runs the same command in a child process, and again whenever that crashes. */
export async function supervise(): Promise<void> {
  const stopping = new AbortController();
  let child: ChildProcess | undefined;
  onStopSignals(
    () => {
      stopping.abort();
      if (child?.connected) child.send(STOP, () => {});
    },
    () => child?.kill('SIGKILL'),
  );
  const logger = await createLogger();
  for (let failures = 0; !stopping.signal.aborted; ) {
    const startedAt = performance.now();
    let failed: ErrorCode | undefined;
    child = fork(process.argv[1]!, process.argv.slice(2), { env: { ...process.env, [SUPERVISED]: '1' } });
    child.on('message', (message: Partial<FailureMessage>) => {
      failed = message?.failed ?? failed;
    });
    const [code, signal] = (await once(child, 'close')) as [number | null, string | null];
    if (code === 0 || code === 2 || stopping.signal.aborted || (failed && FINAL.includes(failed))) {
      // A Ctrl-C may reach the child before it has begun to listen, and so before it has begun anything.
      process.exitCode = code ?? (signal === 'SIGKILL' ? 1 : 0);
      return;
    }
    failures = performance.now() - startedAt >= HEALTHY_MS ? 1 : failures + 1;
    const waitMs = backoffMs(RESTART_BACKOFF, failures, Math.random);
    logger.warn(
      { code, signal, waitMs },
      `The job ended with ${signal ?? `exit code ${code}`}. Restarting it in ${waitMs} ms.`,
    );
    await sleep(systemClock, waitMs, stopping.signal);
  }
}
