// Checks the links and code blocks of the docs against the built package. CONTRIBUTING.md says how to write a block.
import { readdirSync } from 'node:fs';
import { checkBlocks, checkMentions } from './docs/blocks.mjs';
import { checkLinks, checkListing } from './docs/links.mjs';
import { readPage } from './docs/page.mjs';
import { runBlocks } from './docs/run.mjs';
import { Scratch } from './docs/scratch.mjs';

const manual = readdirSync('docs')
  .filter((name) => name.endsWith('.md'))
  .map((name) => readPage(`docs/${name}`));
const readme = readPage('README.md');
const pages = [readme, readPage('CONTRIBUTING.md'), readPage('examples/README.md'), ...manual];

const scratch = new Scratch(pages);
try {
  const checks = [
    ...pages.flatMap((page) => [checkLinks(page), checkBlocks(page), checkMentions(page)]),
    checkListing(readme, manual),
    scratch.typeCheck(),
    ...pages.map((page) => runBlocks(page, scratch)),
  ];
  const problems = (await Promise.all(checks)).flat();
  for (const problem of problems) console.error(problem);
  const blocks = pages.flatMap((page) => page.blocks);
  const ran = blocks.filter((block) => block.runs).length;
  console.log(`${pages.length} pages, ${blocks.length} code blocks, ${ran} of them run: ${problems.length} problems.`);
  process.exitCode = problems.length > 0 ? 1 : 0;
} finally {
  scratch.remove();
}
