/**
 * What is done to a subject, which is a job or a user of the library. A subject has:
 *
 *   start(process)      gives its life: { storage, started, ended, stop(graceful) }, whose promises never reject
 *   settle(life)        lets it finish its work, and checks that it has
 *   read(process)       opens the store read-only, and checks what it sees
 *   readPast(process)   the same for a savepoint or an earlier version
 *   maintain()          an operator's work, while no writer runs
 */
import { verify } from '../dist/admin/index.js';

/** About how long a batch or a few commits take. */
export const BEAT_MS = 50;
export const FAULT_KINDS = ['fail once', 'fail for good', 'kill', 'power loss'];

/** Starts the subject again and again, and ends each life in some bad way. */
export async function liveBadly(site, subject) {
  const { world, bucket } = site;
  const { random } = world;
  const odds = { readers: random.pick([0, 0.5]), clock: random.pick([0, 0, 0.4]), operator: random.pick([0, 0.6]) };
  const kinds = [...FAULT_KINDS, 'power loss', ...(bucket ? ['freeze', 'freeze', 'freeze', 'freeze'] : [])];
  site.mishaps = random.pick([0, 0, 0.005, 0.03]);
  const jump = (process) => site.setClock(random.pick([-1, 1]) * random.scale(5, 100_000), process);

  for (let lives = random.pick([1, 2, 2, 2, 3, 5]); lives > 0; lives--) {
    const process = site.spawn('writer');
    if (random.chance(0.75)) process.fault = { ...randomMoment(site), kind: random.pick(kinds) };
    const life = subject.start(process);
    const lifeMs = random.int(BEAT_MS, 6 * BEAT_MS);
    if (random.chance(odds.clock)) world.after(random.int(0, lifeMs), () => jump(process));
    if (random.chance(odds.readers)) world.background(readBeside(site, subject, random.int(0, lifeMs)));
    await Promise.race([world.sleep(random.chance(0.1) ? random.int(0, BEAT_MS) : lifeMs), process.struck]);
    if (process.isAlive) await endLife(site, process, life);
    if (!bucket && random.chance(0.2)) site.losePower();
    if (random.chance(odds.clock)) jump();
    if (random.chance(odds.operator) && subject.hasStarted && !hasWriter(site)) await subject.maintain();
  }
  site.mishaps = 0;
}

/** During recovery, at any later call, or at one of the calls where most is at stake. */
function randomMoment({ world: { random }, bucket }) {
  if (random.chance(0.25)) return { at: random.int(1, 40) };
  if (random.chance(0.35)) return { at: random.int(20, bucket ? 160 : 100) };
  if (random.chance(0.2)) return { at: random.int(1, 6), among: /^(delete|unlink|rename)/ };
  if (random.chance(0.2)) return { at: random.int(1, 12), among: /^output|^\w+ (ids-|\/var\/out)/ };
  if (bucket && random.chance(0.3)) return { at: random.int(8, 40), among: /^list pond\.writer/ };
  return { at: random.int(1, 12), among: /^create pond\.log|^sync .*pondlog/ };
}

async function endLife(site, process, life) {
  const { world, bucket } = site;
  const ending = process.isFrozen ? 'rival' : world.random.pick(['kill', 'power loss', 'stop', 'abandon', 'rival']);
  if (ending === 'rival' && bucket) return world.count('rivals');
  if (ending === 'rival') await openAgain(site, life);
  if (ending === 'power loss') site.losePower();
  else if (ending === 'kill' || ending === 'rival') process.kill();
  else {
    life.stop(ending === 'stop');
    await Promise.race([life.ended, process.struck]);
  }
}

/** On a disk, a second writer is refused. */
async function openAgain(site, { process, storage, started }) {
  await started;
  try {
    await storage.open({ readOnly: false });
    // The first may have failed meanwhile, and given up the folder.
    process.check(process.hasMetFailure || process.mayFail, 'a second writer got in');
  } catch (error) {
    if (error.code === 'LOCKED') site.world.count('refused second writers');
  }
}

/** Two fixed lives, the first killed and the second stopped, and an operator between them, with one fault. False if that came too late to strike. */
export async function liveWithFault(site, subject, { at, kind }) {
  site.fault = { at, kind };
  for (const ending of ['kill', 'stop']) {
    const process = site.spawn('writer');
    const life = subject.start(process);
    await Promise.race([life.started.then(() => site.world.sleep(4 * BEAT_MS)), process.struck]);
    if (ending === 'kill') process.kill();
    else life.stop(true);
    await Promise.race([life.ended, process.struck]);
    if (ending === 'kill' && subject.hasStarted) await subject.maintain();
  }
  site.fault = undefined;
  return site.calls >= at;
}

/** A reader, or `verify`, beside whatever writers there are. It may be very slow. */
async function readBeside(site, subject, delayMs) {
  const { world } = site;
  await world.sleep(delayMs);
  if (site.isOver) return;
  const process = site.spawn('reader');
  const mayBeEmpty = !subject.hasStarted;
  const moments = [{ at: world.random.int(1, 40) }, { at: world.random.int(1, 6), among: /pond\.?log/ }];
  if (world.random.chance(0.7)) process.fault = { ...world.random.pick(moments), kind: 'freeze' };
  try {
    const kind = world.random.pick(['read', 'read', 'readPast', 'verify']);
    await (kind === 'verify' ? checkSound(site, process) : subject[kind](process));
    if (process.isAlive) world.count('reads beside a writer');
  } catch (error) {
    site.judge(process, error, mayBeEmpty && 'NOT_FOUND');
  }
  process.exit();
}

export async function checkSound(site, process) {
  const { ok, damage } = await verify(site.storageOf(process));
  process.check(ok, () => `verify reports damage where there is none: ${JSON.stringify(damage)}`);
}

function hasWriter(site) {
  return site.processes.some(({ isAlive, role }) => isAlive && role === 'writer');
}

/** Runs `work` in a new process, and again in another until it gets through. The first tries meet faults. */
export async function persist(site, role, faults, work) {
  const { random } = site.world;
  for (let tries = 0; tries < 20; tries++) {
    const process = site.spawn(role);
    if (tries < faults && !site.fault) process.fault = { at: random.int(1, 90), kind: random.pick(FAULT_KINDS) };
    try {
      const result = await work(process);
      if (process.isAlive) return result;
    } catch (error) {
      site.judge(process, error);
    } finally {
      process.exit();
    }
  }
  throw new Error(`The ${role} never gets through`);
}
