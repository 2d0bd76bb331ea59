// Usage: npm run bench [-- SECTION[:PART,...]...]. docs/performance.md lists the sections and the settings.
import { readdirSync } from 'node:fs';
import { machine, publish, record } from './support/record.mjs';
import { beginSection, leaveUnrecorded } from './support/report.mjs';
import { BASELINE, SCALE, WANTS_RECORD } from './support/settings.mjs';

const ENGINE = ['throughput', 'many-keys', 'leveldb', 'small-batches', 'start', 'memory', 'growth'];
/** Every other module in this folder is a section too. */
const REST = readdirSync(new URL('.', import.meta.url))
  .flatMap((file) => /^(.+)\.mjs$/.exec(file)?.[1] ?? [])
  .filter((name) => name !== 'run' && !ENGINE.includes(name));
const GROUPS = { engine: ENGINE, rest: REST };
const SECTIONS = Object.values(GROUPS).flat();

function refuse(name, kind, known) {
  console.error(
    `There is no ${kind} "${name}". ${known.length ? `Use any of: ${known.join(', ')}.` : 'Leave it out.'}`,
  );
  process.exit(2);
}

async function choose(argument) {
  const [name, list] = argument.split(':');
  if (!SECTIONS.includes(name)) refuse(name, 'section', [...SECTIONS, ...Object.keys(GROUPS), 'page']);
  const { default: measure, parts = [] } = await import(`./${name}.mjs`);
  const asked = list?.split(',') ?? parts;
  for (const part of asked) if (!parts.includes(part)) refuse(part, `part of ${name} named`, parts);
  return { name, measure: () => measure(asked), isWhole: list === undefined };
}

const names = process.argv.length > 2 ? process.argv.slice(2) : SECTIONS;
const sections = names
  .filter((name) => name !== 'page')
  .flatMap((name) => (Object.hasOwn(GROUPS, name) ? GROUPS[name] : name));
const chosen = await Promise.all(sections.map(choose));
// The AWS SDK must never look for credentials beyond this machine.
process.env.AWS_EC2_METADATA_DISABLED = 'true';
console.log(machine());
for (const { name, measure, isWhole } of chosen) {
  console.log(name);
  const section = beginSection();
  if (SCALE !== 1) leaveUnrecorded(`SCALE is ${SCALE}`);
  if (!WANTS_RECORD) leaveUnrecorded('RECORD is 0');
  if (BASELINE) leaveUnrecorded('BASELINE is set');
  if (!isWhole) leaveUnrecorded('only parts were run');
  const start = performance.now();
  try {
    await measure();
    if (!section.unrecordedBecause) record(name, section);
  } catch (error) {
    // The other sections are still worth their time.
    console.error(error);
    section.unrecordedBecause = 'it FAILED';
    process.exitCode = 1;
  }
  const outcome = section.unrecordedBecause ? `not recorded, since ${section.unrecordedBecause}` : 'recorded';
  console.log(`  (${Math.round((performance.now() - start) / 1000)} s; ${outcome})`);
}
if (names.includes('page')) publish();
// A section that failed may have left a job running.
if (process.exitCode) process.exit();
