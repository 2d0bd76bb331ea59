import type { Logger } from '../../base/logger.js';
import { nameSchema } from '../../base/options.js';
import { preview } from '../../base/text.js';
import type { ClusterMember } from '../../cluster/member.js';
import { systemCode } from '../../errors.js';
import { nowhere } from '../../storage/nowhere.js';
import type { Storage } from '../../storage/storage.js';
import { type ContextFactory, createContext, type StreamingContext } from '../../streaming-context.js';
import { describeFailure, UsageError } from '../exit.js';
import { parseLocation } from '../location.js';
import { createLogger } from '../logger.js';
import { onStopSignals } from '../signals.js';
import { withDeadLetters } from './dead-letters.js';
import type { RunFlags } from './flags.js';
import { loadFactory } from './job-file.js';
import { showProgress } from './progress.js';
import { recoveryLine } from './recovery-line.js';
import { onSupervisorStop, tellSupervisor } from './supervision.js';

export interface Invocation {
  readonly file: string;
  readonly flags: RunFlags;
  readonly jobArguments: string[];
  /** Set if a supervisor has started this process. */
  readonly rank: number | undefined;
}

export interface JobParts {
  /** Absent if the factory is to say where. */
  readonly storage: Storage | undefined;
  readonly factory: ContextFactory;
  readonly logger: Logger;
  /** Where other members can reach this one's service. */
  readonly url: string | undefined;
}

export async function run(invocation: Invocation): Promise<void> {
  try {
    await runJob(invocation);
  } catch (error) {
    const failure = describeFailure(error);
    if (invocation.rank === undefined || !(await tellSupervisor({ type: 'millpond:failed', failure }))) throw error;
    process.exitCode = failure.exitCode;
  }
}

async function runJob({ file, flags, jobArguments, rank }: Invocation): Promise<void> {
  const storage = flags.checkpoint === undefined ? undefined : parseLocation(flags.checkpoint);
  const badName = flags.dropState?.find((name) => !nameSchema.safeParse(name).success);
  if (badName !== undefined) throw new UsageError(`--drop-state takes the name of a state, not ${preview(badName)}.`);

  const http = flags.http === undefined ? undefined : await import('../http.js');
  const server = await http?.listen(flags.http!, rank);

  let job: StreamingContext | ClusterMember | undefined;
  // Before the job exists nothing is in flight. A failure to stop is reported by `awaitTermination`.
  const stopJob = (): void => void (job ? job.stop().catch(() => {}) : process.exit(0));
  // The requests in flight need the job.
  const stop = (): void => void (server ? server.close().then(stopJob) : stopJob());
  const loading = createLogger(flags.workers === undefined ? undefined : rank);
  onStopSignals(
    (signal) => {
      stop();
      void loading.then((logger) =>
        logger.info({ signal }, 'Stopping. A second signal stops at once, which is safe too.'),
      );
    },
    () => process.exit(1),
  );
  let hasLostReader = false;
  // Any other error fails the batch that meets it.
  process.stdout.on('error', (error) => {
    if (systemCode(error) !== 'EPIPE' || hasLostReader) return;
    hasLostReader = true;
    // A reader that has gone, such as `head`, ends the job, unless that is meant to outlast everything.
    if (!flags.restart) return stop();
    void loading.then((logger) =>
      logger.warn({}, 'Nothing reads stdout any more. The job goes on, and what it prints is lost.'),
    );
  });
  if (rank !== undefined) onSupervisorStop(stop);

  const logger = await loading;
  const own = await loadFactory(file, jobArguments);
  const factory = flags.deadLetters === undefined ? own : withDeadLetters(own, flags.deadLetters);
  const create = flags.cluster ? (await import('./member.js')).createMember : createSingle;
  job = await create(flags, { storage, factory, logger, url: server && http!.urlForOthers(server.url) });
  if (server) http!.serveOn(server, job, logger);
  await Promise.all([job.awaitTermination(), job.start({ once: flags.once, flush: flags.flush })]).finally(() =>
    server?.close(),
  );
}

async function createSingle(flags: RunFlags, { storage, factory, logger }: JobParts): Promise<StreamingContext> {
  const ssc = await createContext(storage, factory, { logger, dropState: flags.dropState });
  if (ssc.storage !== nowhere) ssc.on('recovered', (info) => logger.info(info, recoveryLine(info)));
  if (flags.http === undefined && !flags.once) ssc.on('recovered', () => warnOfUnfedStreams(ssc, logger));
  if (flags.once && process.stderr.isTTY) showProgress(ssc);
  return ssc;
}

function warnOfUnfedStreams(ssc: StreamingContext, logger: Logger): void {
  const unfed = ssc.job!.live!.nodes.find(({ step }) => step.operator === 'httpStream');
  if (unfed) logger.warn({}, `The job has the httpStream ${preview(unfed.name)}. To post to it, add --http PORT.`);
}
