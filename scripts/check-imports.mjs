// Checks that imports point down the layers only, and that the engine reaches for no I/O, clock or randomness.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

/** From the top. A part may import itself and any later layer. */
const LAYERS = [
  ['cli'],
  ['service'],
  ['testing'],
  ['admin'],
  ['cluster'],
  ['index', 'streaming-context'],
  ['connectors'],
  ['engine'],
  ['state'],
  ['checkpoint'],
  ['wal'],
  ['storage'],
  ['codec'],
  ['base'],
  ['errors'],
];
const OUTSIDE_WORLD =
  /\b(Date\.now|new Date|Math\.random|performance\.now|process\.|console\.|systemClock)|(?<![.\w])set(Timeout|Interval)\((?!ms: )|'node:(?!util'|async_hooks')/;

const root = process.argv[2] ?? 'src';
const layerOf = (file) => LAYERS.findIndex((parts) => parts.includes(file.split('/')[0].replace(/\.[jt]s$/, '')));
const problems = [];
for (const file of readdirSync(root, { recursive: true }).map((path) => path.replaceAll('\\', '/'))) {
  if (!file.endsWith('.ts')) continue;
  const code = readFileSync(posix.join(root, file), 'utf8').replace(/\/\*[\s\S]*?\*\/|^\s*\/\/.*/gm, '');
  if (layerOf(file) < 0) problems.push(`${file} is in no layer`);
  for (const [, specifier] of code.matchAll(/(?:from |import ?\(?)'(\.[^']+)'/g)) {
    const target = posix.join(posix.dirname(file), specifier);
    if (layerOf(target) < layerOf(file)) problems.push(`${file} imports ${target}, which is above it`);
  }
  const reach = file.startsWith('engine/') && OUTSIDE_WORLD.exec(code);
  if (reach) problems.push(`${file} uses ${reach[0]}, which must be passed in`);
}
for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
