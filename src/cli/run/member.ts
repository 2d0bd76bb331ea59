/** `run --cluster`, and each process of `run --workers`. */
import type { Logger } from '../../base/logger.js';
import { checkArgument } from '../../base/options.js';
import { ClusterMember } from '../../cluster/member.js';
import { memberOptionsShape } from '../../cluster/options.js';
import { nowhere } from '../../storage/nowhere.js';
import { createContext } from '../../streaming-context.js';
import { asUsage, UsageError } from '../exit.js';
import type { RunFlags } from './flags.js';
import { taskLine } from './recovery-line.js';
import type { JobParts } from './run.js';
import { tellSupervisor } from './supervision.js';

const PULSES_PER_SESSION = 8;

export async function createMember(flags: RunFlags, parts: JobParts): Promise<ClusterMember> {
  const { factory, logger, url } = parts;
  const tasks = asUsage(() => checkArgument('--tasks', memberOptionsShape.tasks, flags.tasks));
  const sessionTimeout = asUsage(() =>
    checkArgument('--session-timeout', memberOptionsShape.sessionTimeout, flags.sessionTimeout),
  );
  const storage = parts.storage ?? (await createContext(undefined, factory, { logger })).storage;
  if (storage === nowhere || storage.location.startsWith('memory://')) {
    throw new UsageError(
      'A job that is shared out needs a location that all its processes reach. Give --checkpoint s3://bucket/prefix, or with --workers a folder.',
    );
  }
  const oneMachine = flags.workers !== undefined;
  const options = { tasks, sessionTimeout, oneMachine, url, logger, dropState: flags.dropState };
  const member = asUsage(() => new ClusterMember(storage, factory, options));
  logTasks(member, logger);
  if (oneMachine && !storage.takesOver) void member.inGroup.then(() => keepSupervisorPosted(member, sessionTimeout));
  return member;
}

function logTasks(member: ClusterMember, logger: Logger): void {
  const running = new Set<string>();
  member.on('taskStarted', ({ task, context }) => {
    running.add(task);
    const { recovery } = context.job!.live!;
    logger.info({ task, event: 'taskStarted', ...recovery }, taskLine(task, recovery));
  });
  member.on('taskStopped', ({ task, error }) => {
    if (!running.delete(task)) return;
    logger.info({ task, event: 'taskStopped', code: error?.code }, `The task ${task} has stopped here.`);
  });
}

/** A frozen worker keeps its locks, on tasks or on the root, so the supervisor must learn which worker that is. */
function keepSupervisorPosted(member: ClusterMember, sessionTimeout: number): void {
  let isAsking = false;
  const pulse = async (): Promise<void> => {
    void tellSupervisor({ type: 'millpond:alive', name: member.name, sessionTimeout });
    if (isAsking) return;
    isAsking = true;
    const askedAt = performance.now();
    const names = await member.membership!.members().catch(() => undefined);
    isAsking = false;
    // An old list may lack a worker that has joined since.
    if (names && performance.now() - askedAt < sessionTimeout / 2) {
      void tellSupervisor({ type: 'millpond:members', names });
    }
  };
  void pulse();
  setInterval(pulse, sessionTimeout / PULSES_PER_SESSION);
  // Kafka lists a group only while it is settled, which it is now, and will not be once this task is given back.
  member.on('taskStopped', ({ error }) => error?.code === 'LOCKED' && pulse());
}
