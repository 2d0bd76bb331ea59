import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { inScratch, pathOf } from './harness.mjs';
import { run } from './processes.mjs';
import { leaveUnrecorded } from './report.mjs';
import { SLOW_ROUNDS, WANTS_PEERS } from './settings.mjs';

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'millpond-peers');
const OPENED = [
  'java.lang',
  'java.lang.invoke',
  'java.net',
  'java.nio',
  'java.util',
  'java.util.concurrent',
  'sun.nio.ch',
];
const OPENS = OPENED.map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`);
const FOR_THROUGHPUT = ['-Xmx12g', '-Xms4g', '-XX:+UseParallelGC'];
/** The optimising compiler only takes a core away from a short run. */
export const FOR_START = [...FOR_THROUGHPUT, '-XX:TieredStopAtLevel=1'];

export const SPARK = { name: 'Spark', engine: 'spark', rounds: SLOW_ROUNDS };
export const FLINK = { name: 'Flink, heap state', engine: 'flink', backend: 'hashmap' };
export const FLINK_ROCKSDB = { name: 'Flink, RocksDB', engine: 'flink', backend: 'rocksdb', rounds: SLOW_ROUNDS };

const classPathOf = (engine) => [join(CACHE, engine), join(CACHE, engine, 'lib', '*')].join(delimiter);
const isInstalled = (tool) => spawnSync(tool, ['--version']).status === 0;

/** Fetches the jars and compiles the job, unless the cache holds them for these very sources. Returns what is lacking. */
async function build(engine) {
  const dir = join(CACHE, engine);
  const [pom, source] = ['pom.xml', 'RunningSum.java'].map((name) => pathOf(`peers/${engine}/${name}`));
  const stamp = createHash('sha256').update(readFileSync(pom)).update(readFileSync(source)).digest('hex');
  const stampPath = join(dir, 'built');
  const isBuilt = existsSync(stampPath) && readFileSync(stampPath, 'utf8') === stamp;
  const lacking = (isBuilt ? ['java'] : ['java', 'javac', 'mvn']).find((tool) => !isInstalled(tool));
  if (lacking || isBuilt) return lacking;
  console.log(`  Fetching and compiling ${engine} into ${dir}`);
  rmSync(dir, { recursive: true, force: true });
  mkdirSync(dir, { recursive: true });
  writeFileSync(join(dir, 'pom.xml'), readFileSync(pom));
  await run('mvn', ['-q', '-B', '-f', join(dir, 'pom.xml'), 'dependency:copy-dependencies', '-DoutputDirectory=lib']);
  await run('javac', ['-nowarn', '-proc:none', '-cp', classPathOf(engine), '-d', dir, source]);
  writeFileSync(stampPath, stamp);
}

/** Those of `peers` that can run here. It says which cannot. */
export async function available(...peers) {
  if (!WANTS_PEERS) {
    leaveUnrecorded('PEERS is 0');
    return [];
  }
  const ready = [];
  for (const peer of peers) {
    const lacking = await build(peer.engine);
    if (lacking) {
      console.log(`  Left out, since there is no \`${lacking}\` (it needs a JDK 17 and Maven): ${peer.name}`);
      leaveUnrecorded('a peer is missing');
    } else ready.push(peer);
  }
  return ready;
}

export function runPeer({ engine, backend = '' }, input, flags = FOR_THROUGHPUT) {
  return inScratch((dir) => {
    const job = ['RunningSum', input, join(dir, 'checkpoint'), availableParallelism(), backend];
    const args = [...flags, ...OPENS, `-Djava.io.tmpdir=${dir}`, '-cp', classPathOf(engine), ...job];
    return run('java', args, { env: { SPARK_LOCAL_IP: '127.0.0.1' } });
  });
}
