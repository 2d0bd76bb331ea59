import { minutes } from '../../base/durations.js';
import { counted, formatDuration } from '../../base/text.js';
import type { Single } from '../subject/single.js';
import type { Status } from './status-schema.js';

/** What has happened counts as wrong now for this long. */
const RECENT_MS = minutes(5);
/** Or for the whole run, if it befell more than this share of the records. */
const LASTING_SHARE = 0.01;
/** A delivery that has failed for less is the usual noise. */
const DELIVERY_MS = 5000;
const PROBLEMS_MAX = 10;

type Problem = Status['problems'][number];

/** What is wrong now, the gravest first, each with what to do. */
export function problemsOf(singles: readonly Single[]): Problem[] {
  const all = singles.flatMap((single) =>
    [...standstills(single), ...deliveries(single), ...leftOut(single), ...sourceErrors(single)].map((problem) =>
      single.task === undefined ? problem : { ...problem, text: `In the task ${single.task}: ${problem.text}` },
    ),
  );
  return all.sort((a, b) => Number(b.stopsWork) - Number(a.stopsWork)).slice(0, PROBLEMS_MAX);
}

function* standstills({ vitals, context }: Single): Generator<Problem> {
  const work = vitals?.longest;
  if (work && work.ms >= vitals.longMs) {
    yield {
      text: `${work.what} has run for ${formatDuration(work.ms)}, and waits for ${vitals.waitsFor}.`,
      advice: 'If it hangs, restart the job, which is safe. Then give that call a timeout, or set batchTimeout.',
      stopsWork: true,
    };
  }
  for (const { problem, cure } of context?.job?.leads() ?? []) yield { text: problem, advice: cure, stopsWork: true };
}

function* deliveries(single: Single): Generator<Problem> {
  for (const { step, waiting, maxWaiting, tryingMs, lastError } of single.queues()) {
    const isFull = waiting >= maxWaiting;
    if (!isFull && tryingMs < DELIVERY_MS) continue;
    const trying =
      tryingMs < DELIVERY_MS
        ? ''
        : ` It has tried one for ${formatDuration(tryingMs)}${lastError ? `: ${lastError}` : ''}.`;
    yield {
      text: `${step} has ${counted(waiting, 'record')} to deliver${isFull ? ', so its queue is full and no batch runs' : ''}.${trying}`,
      advice: trying
        ? 'Nothing is lost meanwhile. Mend the receiver, or set timeout and giveUpAfter to get past such a record.'
        : 'Raise its concurrency, or its maxWaiting.',
      stopsWork: isFull,
    };
  }
}

const LEFT_OUT = {
  late: ['came too late', "Raise the delay of withEventTime() or allowedLateness, or read the step's .late stream."],
  deadLetters: [
    'failed, and went to the dead letters',
    'See them below. Mend the code or the sender, and feed them in again.',
  ],
  skipped: ['could not be read', 'Give onBadRecord a function to see them.'],
} as const;

function* leftOut({ activity }: Single): Generator<Problem> {
  for (const kind of ['late', 'deadLetters', 'skipped'] as const) {
    const agoMs = Date.now() - activity.lastSeenAt[kind];
    if (agoMs > RECENT_MS && activity.totals[kind] <= LASTING_SHARE * activity.records) continue;
    const [what, advice] = LEFT_OUT[kind];
    const text = `In this run, ${counted(activity.totals[kind], 'record')} ${what}, the last ${formatDuration(agoMs)} ago.`;
    yield { text, advice, stopsWork: false };
  }
}

function* sourceErrors({ nodes, activity }: Single): Generator<Problem> {
  for (const { name } of nodes.filter(({ step }) => step.source)) {
    const { isStopped, lastError } = activity.source(name);
    if (!isStopped || !lastError) continue;
    yield {
      text: `${name} is not receiving: ${lastError.message}.`,
      advice: 'Check its server, and its settings.',
      stopsWork: false,
    };
  }
}
