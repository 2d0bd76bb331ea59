import { randomInt } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { holdsStore } from '../../admin/access.js';
import { dumpState } from '../../admin/read.js';
import { counted } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import type { Storage } from '../../storage/storage.js';
import { UsageError } from '../exit.js';
import { parseLocation } from '../location.js';
import { JobProcess } from './job-process.js';
import { COUNTS } from './protocol.js';
import { Screen, type Total } from './screen.js';

const KILLS = 5;
const WORDS = ['mill', 'pond', 'wheel', 'stream', 'reed', 'otter', 'trout', 'willow'];
/** Sent once, at the start, so that it times out after the process that saw it has been killed. */
const RARE_WORD = 'heron';
const LINES_PER_MESSAGE = 100;
const MESSAGE_GAP_MS = 20;
/** With a dashboard: how much longer each life lasts, and how long the job stays dead, so that both can be seen. */
const WATCHED_SLOWDOWN = 4;
const WATCHED_DOWNTIME_MS = 1500;

export interface DemoFlags {
  readonly checkpoint?: string;
  readonly http?: string;
  readonly json?: boolean;
}

export async function demo(flags: DemoFlags): Promise<void> {
  if (flags.http !== undefined) (await import('../http.js')).parseAddress(flags.http);
  const scratch = flags.checkpoint === undefined ? await mkdtemp(join(tmpdir(), 'millpond-demo-')) : undefined;
  const location = flags.checkpoint ?? scratch!;
  const interrupted = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interrupted.abort());
  process.stdout.on('error', () => interrupted.abort());
  try {
    const storage = parseLocation(location);
    if (storage.location.startsWith('memory://')) {
      throw new UsageError('A memory:// location dies with its process, and the demo kills that. Give a folder.');
    }
    await refuseExistingStore(storage);
    const screen = new Screen(flags.json ?? false);
    const sent = await runAndKill(location, flags.http, screen, interrupted.signal);
    const totals = compare(sent, await readCounts(storage));
    screen.finish(totals, flags.checkpoint);
    if (totals.some(({ sent, counted }) => sent !== counted)) process.exitCode = 1;
  } catch (error) {
    if (!interrupted.signal.aborted) throw error;
    process.exitCode = 1;
  } finally {
    // Only the folder that this run made.
    if (scratch) await rm(scratch, { recursive: true, force: true });
  }
}

async function refuseExistingStore(storage: Storage): Promise<void> {
  if (!(await holdsStore(storage))) return;
  throw new MillpondError(
    'ALREADY_EXISTS',
    `${storage.location} already holds a store, which the demo leaves alone. Give it a new or empty location.`,
  );
}

/** Returns this process's own count of the words that the job acknowledged. */
async function runAndKill(
  location: string,
  http: string | undefined,
  screen: Screen,
  interrupted: AbortSignal,
): Promise<Map<string, number>> {
  const sent = new Map<string, number>();
  let words = 0;
  const feed = async (job: JobProcess, lines: string[]): Promise<void> => {
    await job.feed(lines);
    for (const word of lines.join(' ').split(' ')) {
      sent.set(word, (sent.get(word) ?? 0) + 1);
      words++;
    }
  };
  let address = http;
  const slowdown = http === undefined ? 1 : WATCHED_SLOWDOWN;
  screen.begin();
  for (let life = 0; life <= KILLS; life++) {
    if (http !== undefined && life > 0) await setTimeout(WATCHED_DOWNTIME_MS, undefined, { signal: interrupted });
    const job: JobProcess = new JobProcess(location, address, (message) => {
      // Each life takes the first one's port, also if the system chose it.
      if (message.type === 'serving') address = message.url.slice('http://'.length);
      screen.show(job.pid, message);
    });
    try {
      await job.next('ready');
      if (life === 0) await feed(job, [RARE_WORD]);
      for (const until = Date.now() + slowdown * randomInt(1400, 1900); Date.now() < until; ) {
        await feed(job, Array.from({ length: LINES_PER_MESSAGE }, randomLine));
        await setTimeout(MESSAGE_GAP_MS, undefined, { signal: interrupted });
      }
      if (life === KILLS) await job.stop();
      else {
        // Every other kill lands between a batch's output and its commit. Nothing is ever sent twice.
        const isMidBatch = life % 2 === 1;
        await feed(job, [randomLine()]);
        if (isMidBatch) await Promise.race([job.next('delivering'), setTimeout(2000)]);
        screen.kill(job.pid, `${counted(words, 'word')} acknowledged`);
      }
    } finally {
      await job.kill();
    }
  }
  return sent;
}

function randomLine(): string {
  return Array.from({ length: 8 }, () => WORDS[Math.floor(Math.random() ** 1.5 * WORDS.length)]).join(' ');
}

async function readCounts(storage: Storage): Promise<Map<unknown, unknown>> {
  const counts = new Map<unknown, unknown>();
  for await (const [word, count] of dumpState(storage, COUNTS)) counts.set(word, count);
  return counts;
}

function compare(sent: Map<string, number>, stored: Map<unknown, unknown>): Total[] {
  return [...new Set([...sent.keys(), ...stored.keys()].map(String))]
    .map((word) => ({ word, sent: sent.get(word) ?? 0, counted: Number(stored.get(word) ?? 0) }))
    .sort((a, b) => b.sent - a.sent);
}
