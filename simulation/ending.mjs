/** How every run ends: the faults stop, the subject catches up and stops, and the store is checked, and then damaged. */
import { damageAndRepair } from './damage.mjs';
import { BEAT_MS, checkSound, persist } from './lives.mjs';

/** What outlives every snapshot, beside logs: the store's id, pinned or not, its format, and two writers' claims. */
const LASTING_OBJECTS_MAX = 5;
/** Of a log that is idle, or that an interrupted copy began, its end stays: a file and its tip, or an entry and a filler. */
const LASTING_FILES_PER_LOG = 2;
/** An idle writer asks this often whether it has been fenced. */
const WRITER_CHECK_MS = 10_000;

export async function endWell(site, subject, isBrief) {
  const { random } = site.world;
  site.isOver = true;
  for (const process of site.processes) process.fault = undefined;
  await catchUp(site, subject, !isBrief && random.chance(0.03));
  if (!isBrief && random.chance(0.2) && !site.bucket?.inFlight) {
    if ((await damageAndRepair(site, subject)) && random.chance(0.3)) await catchUp(site, subject, false);
  }
}

async function catchUp(site, subject, checksCleanUp) {
  const { world } = site;
  // A writer that was frozen while it opened may yet take the store back.
  for (let tries = 0; !(await liveWell(site, subject, checksCleanUp)); tries++) {
    if (tries === 20) throw new Error('No writer gets to the end, though the faults have stopped');
  }
  while (site.processes.some(({ isAlive }) => isAlive)) await world.sleep(4 * BEAT_MS);
  if (world.random.chance(0.5)) site.losePower();
  await persist(site, 'reader', 0, async (process) => {
    await subject.read(process);
    await subject.readPast(process);
    subject.checkOutputs?.(process);
    if (world.random.chance(0.2)) await checkSound(site, process);
  });
}

async function liveWell(site, subject, checksCleanUp) {
  const { world } = site;
  const process = site.spawn('writer');
  const isWriter = () => process.isAlive && !site.isOusted(process);
  const rivals = () => site.processes.filter((each) => each !== process && each.isAlive && each.role === 'writer');
  const life = subject.start(process, true);
  await life.started;
  while (isWriter() && rivals().length > 0) {
    for (const rival of rivals()) rival.clockOffsetMs += WRITER_CHECK_MS;
    await world.sleep(BEAT_MS);
  }
  const oldFiles = checksCleanUp && !site.bucket?.inFlight && !site.hasSavepoints ? site.files.names() : [];
  const snapshots = (world.counts.snapshots ?? 0) + 3;
  while (isWriter() && oldFiles.length > 0 && !(world.counts.snapshots >= snapshots)) await world.sleep(BEAT_MS);
  const isSettled = isWriter() && (await subject.settle(life));
  life.stop(true);
  await life.ended;
  if (!isSettled || site.isOusted(process) || process.hasFailed) return false;
  if (oldFiles.length > 0) {
    checkOldFilesGo(
      world,
      site.files.names().filter((name) => oldFiles.includes(name) && !name.includes('mark')),
    );
    world.count('checks that old files go');
  }
  return true;
}

function checkOldFilesGo(world, left) {
  const logOf = (name) => /(g\d+-)?(commits|received)/.exec(name)?.[0];
  for (const log of new Set(left.map(logOf))) {
    const files = left.filter((name) => logOf(name) === log);
    const most = log ? LASTING_FILES_PER_LOG : LASTING_OBJECTS_MAX;
    world.check(files.length <= most, `Three snapshots later, these files are still there: ${files}`);
  }
}
