// Compares API.md with the built package, or with --write rewrites it. Either way, an export needs a TSDoc comment.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { commands } from './api/commands.mjs';
import { publicTypes } from './api/exports.mjs';
import { service } from './api/service.mjs';

const REPORT = 'API.md';

const block = (language, lines) => `\`\`\`${language}\n${lines.join('\n')}\n\`\`\``;
const list = (names) => names.map((name) => `- \`${name}\``).join('\n');

const { entries, unexported, undocumented, events, errorCodes } = publicTypes();
const { routes, metrics } = await service();
const draft = `${[
  '# The public API',
  '`npm run api` writes this report from the built package, and CI fails if the two differ. A line that is changed or\n' +
    'removed here may break users. The [docs](README.md#docs) say what each does.',
  ...entries.flatMap(({ name, declarations, shared }) => [
    `## ${name}`,
    block('ts', [...shared.map(({ name, from }) => `export { ${name} } from '${from}';`), ...declarations]),
  ]),
  '## Types that are named but not exported',
  block('ts', unexported),
  '## Commands',
  block('text', commands()),
  '## Routes',
  block('text', routes),
  '## Metrics',
  block('text', metrics),
  '## Events',
  list(events),
  '## Error codes',
  list(errorCodes),
].join('\n\n')}\n`;
const report = execFileSync('node_modules/.bin/biome', ['format', `--stdin-file-path=${REPORT}`], {
  input: draft,
  encoding: 'utf8',
});

if (process.argv.includes('--write')) writeFileSync(REPORT, report);
else if (readFileSync(REPORT, 'utf8') !== report) {
  spawnSync('diff', ['-u', REPORT, '-'], { input: report, stdio: ['pipe', 'inherit', 'inherit'] });
  console.error(`The public API differs from ${REPORT}. If that is meant, run \`npm run api\` and commit the result.`);
  process.exitCode = 1;
}
for (const name of undocumented) {
  console.error(`${name} is exported without a TSDoc comment.`);
  process.exitCode = 1;
}
