import type { Logger } from '../../base/logger.js';
import { nameSchema } from '../../base/options.js';
import { preview } from '../../base/text.js';
import { asMillpondError } from '../../errors.js';
import { nowhere } from '../../storage/nowhere.js';
import { createContext, type StreamingContext } from '../../streaming-context.js';
import { UsageError } from '../exit.js';
import { parseLocation } from '../location.js';
import { createLogger } from '../logger.js';
import { loadFactory } from './job-file.js';
import { recoveryLine } from './recovery-line.js';
import { onStopSignals } from './signals.js';
import { type FailureMessage, isSupervised, STOP, SUPERVISED } from './supervision.js';

export interface RunFlags {
  readonly checkpoint?: string;
  readonly once?: boolean;
  readonly restart?: boolean;
  readonly http?: string;
  readonly dropState?: string[];
}

export async function run(file: string, flags: RunFlags, jobArguments: string[]): Promise<void> {
  const supervised = isSupervised();
  // A command that the job starts in turn is not supervised.
  delete process.env[SUPERVISED];
  try {
    await runJob(file, flags, jobArguments, supervised);
  } catch (error) {
    const message: FailureMessage = { failed: asMillpondError(error).code };
    if (supervised && process.connected) await new Promise((sent) => process.send!(message, sent));
    throw error;
  }
}

async function runJob(file: string, flags: RunFlags, jobArguments: string[], supervised: boolean): Promise<void> {
  const storage = flags.checkpoint === undefined ? undefined : parseLocation(flags.checkpoint);
  const badName = flags.dropState?.find((name) => !nameSchema.safeParse(name).success);
  if (badName !== undefined) throw new UsageError(`--drop-state takes the name of a state, not ${preview(badName)}.`);

  const http = flags.http === undefined ? undefined : await import('../http.js');
  const server = await http?.listen(flags.http!);

  let context: StreamingContext | undefined;
  // Before the job exists nothing is in flight. A failure to stop is reported by `awaitTermination`.
  const stopJob = (): void => void (context ? context.stop().catch(() => {}) : process.exit(0));
  // The requests in flight need the job.
  const stop = (): void => void (server ? server.close().then(stopJob) : stopJob());
  const loading = createLogger();
  onStopSignals(
    (signal) => {
      stop();
      void loading.then((logger) =>
        logger.info({ signal }, 'Stopping. A second signal stops at once, which is safe too.'),
      );
    },
    () => process.exit(1),
  );
  // A reader that has gone, such as `head`, ends the job.
  process.stdout.on('error', stop);
  if (supervised) process.on('message', (message) => message === STOP && stop()).on('disconnect', stop);

  const logger = await loading;
  const ssc = await createContext(storage, await loadFactory(file, jobArguments), {
    logger,
    dropState: flags.dropState,
  });
  if (ssc.storage !== nowhere) ssc.on('recovered', (info) => logger.info(info, recoveryLine(info)));
  if (server) http!.serveOn(server, ssc, logger);
  else if (!flags.once) ssc.on('recovered', () => warnOfUnfedStreams(ssc, logger));
  context = ssc;
  await Promise.all([ssc.awaitTermination(), ssc.start({ once: flags.once })]).finally(() => server?.close());
}

function warnOfUnfedStreams(ssc: StreamingContext, logger: Logger): void {
  const unfed = ssc.job!.live!.nodes.find(({ step }) => step.operator === 'httpStream');
  if (unfed) logger.warn({}, `The job has the httpStream ${preview(unfed.name)}. To post to it, add --http PORT.`);
}
