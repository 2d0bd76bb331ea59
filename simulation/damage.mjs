import { repair, verify } from '../dist/admin/index.js';
import { openStore } from '../dist/state/library/index.js';
import { HARMS } from './harms.mjs';
import { persist } from './lives.mjs';
import { operate } from './operator.mjs';

/**
 * Damages any one file of a cleanly closed store. A reader must get the committed state or an error, and `verify` and
 * `repair` must tell the truth. Resolves to true if the store is then sound, and has lost nothing.
 */
export async function damageAndRepair(site, subject) {
  const { world, files } = site;
  const calmly = (work) => persist(site, 'reader', 0, (process) => work(site.storageOf(process), process));
  const { version } = await calmly((storage) => verify(storage));
  const [name, harm] = [world.random.pick(files.names()), world.random.pick(Object.keys(HARMS))];
  world.trace(`${name} suffers ${harm}`);
  const closedMark = files.names().findLast((each) => each.includes('-closed'));
  const markBytes = files.read(closedMark);
  HARMS[harm](files, name, world.random.next());
  // A swap can take both the log's end and the mark of the clean close, and then nothing tells how far the log went.
  const isEndKnown = harm !== 'a swap with another file' || files.read(closedMark).equals(markBytes);

  const error = await calmly((_, process) => subject.read(process).then(() => undefined, onlyDamage));
  world.count(error ? 'damage that was reported' : 'damage that cost nothing');
  world.check(!error || error.message.includes(error.object), () => `An error names no object: ${error.message}`);
  if (/holds none of your data: delete it/.test(error?.message)) {
    files.write(error.object.split('/').at(-1), undefined);
    return harm !== 'a swap with another file';
  }
  if (error && world.random.chance(0.5) && (await letsWriterIn(site))) {
    // A snapshot may hold all that a lost entry did. If not, this finds older state.
    await calmly((_, process) => subject.read(process));
    return true;
  }
  const report = await calmly((storage) => repair(storage).catch(onlyDamage));
  if (report instanceof Error) {
    world.check(error && /^Nothing can be saved/.test(report.message), `repair gives up: ${report.message}`);
    world.count('stores beyond repair');
    return false;
  }
  world.check(!error || report.damage.length > 0, () => `verify misses what a reader met: ${error.message}`);
  if (!report.salvage) return true;

  const { savedVersion, lostVersions, unreadableEntries, lostReceivedEntries, lostSavepoints } = report.salvage;
  const isWhole = savedVersion === version;
  const claim = `repair says ${JSON.stringify(report.salvage)} of a store at version ${version}`;
  world.check(isWhole || error, `${claim} that opens`);
  world.check(savedVersion + lostVersions <= version, claim);
  world.check(savedVersion + lostVersions === version || unreadableEntries > 0, claim);
  const labels = () =>
    files
      .names()
      .filter((each) => /g\d+-store\b/.test(each) && !each.endsWith('tmp'))
      .join();
  const labelsBefore = labels();
  await operate(site, (storage, options) => repair(storage, { ...options, yes: true }));
  // An attempt that failed may have filled the gap of an entry that a snapshot holds, which leaves nothing to repair.
  const isLeftAsItWas = isWhole && labels() === labelsBefore;
  await calmly(async (storage, process) => {
    const repaired = await verify(storage);
    process.check(repaired.ok, () => `verify finds damage after a repair: ${JSON.stringify(repaired.damage)}`);
    const isNew = repaired.version > (isEndKnown ? version : savedVersion + lostVersions);
    process.check(
      isLeftAsItWas ? repaired.version === version : isNew,
      `a repair gives out version ${repaired.version} again`,
    );
    await subject.read(process, { version: savedVersion, isLatest: isWhole });
  });
  world.count(isWhole ? 'repairs that lost no commit' : 'repairs that lost commits');
  return isWhole && lostReceivedEntries === 0 && lostSavepoints.length === 0;
}

/** As a rule, a job has tried to start before anyone runs `repair`. That must not hide the damage. */
function letsWriterIn(site) {
  return persist(site, 'writer', 0, async (process) => {
    const store = await openStore(site.storageOf(process), site.optionsOf(process)).catch(onlyDamage);
    if (store instanceof Error) return false;
    await store.close();
    return true;
  });
}

function onlyDamage(error) {
  if (error.code === 'DAMAGED') return error;
  throw error;
}
