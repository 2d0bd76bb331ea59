import { Cluster } from './cluster/cluster.mjs';
import { ClusterSite } from './cluster/site.mjs';
import { endWell } from './ending.mjs';
import { BadDays } from './job/bad-days.mjs';
import { Job } from './job/job.mjs';
import { Library } from './library/library.mjs';
import { liveBadly, liveWithFault } from './lives.mjs';
import { Site } from './site.mjs';
import { World } from './world/world.mjs';

const SUBJECTS = { job: Job, 'job with bad days': BadDays, library: Library };

/** By the seed's remainder. A run on S3 makes several times the calls of one on disk. */
export const KINDS = [
  ['job', 'disk'],
  ['job', 's3'],
  ['library', 'disk'],
  ['library', 's3'],
];

/**
 * One run, which its seed alone decides. With `fault`, as `{ at, kind }`, that is its only fault, and `hasStruck` tells
 * whether there were that many calls. `print` is given the trace.
 */
export async function runSeed(seed, { fault, print } = {}) {
  const [kind, backEnd] = KINDS[seed % KINDS.length];
  const subjectName = kind === 'job' && !fault && seed % 20 >= 16 ? 'job with bad days' : kind;
  const world = new World(seed, print);
  const site = new Site(world, backEnd);
  let hasStruck = false;
  world.count(`runs of a ${subjectName} on ${backEnd}`);
  await world.run(
    async () => {
      const subject = new SUBJECTS[subjectName](site, fault !== undefined);
      if (fault) hasStruck = await liveWithFault(site, subject, fault);
      else await liveBadly(site, subject);
      await endWell(site, subject, fault !== undefined);
    },
    () => site.endAll(),
  );
  return { violation: world.violation, digest: world.digest, counts: world.counts, hasStruck };
}

/** One run of a cluster. Its seeds are a series of their own, and most are on S3, where members can be fenced. */
export async function runClusterSeed(seed, { print } = {}) {
  const world = new World(seed, print);
  const backEnd = world.random.chance(0.2) ? 'disk' : 's3';
  const site = new ClusterSite(world, backEnd);
  world.count(`runs of a cluster on ${backEnd}`);
  await world.run(
    () => new Cluster(site).run(),
    () => {
      site.isOver = true;
      site.endAll();
    },
  );
  return { violation: world.violation, digest: world.digest, counts: world.counts };
}
