import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem, type } from 'node:os';
import { drawChart } from './chart.mjs';
import { pathOf } from './harness.mjs';

const RESULTS = pathOf('results.json');
const PAGE = pathOf('../docs/performance.md');
const CHART = pathOf('../docs/performance.svg');
const BLOCK = /(<!-- figures: (\S+) -->\n)[\s\S]*?(<!-- end -->)/g;

export function machine() {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB of memory`;
  return `${availableParallelism()} cores of ${cpus()[0].model}, ${memory}, ${type()}, Node ${process.versions.node}`;
}

const readResults = () => (existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, 'utf8')) : {});

/** Replaces one section's figures, and leaves the others. */
export function record(name, { rows, charts }) {
  const section = { date: new Date().toISOString().slice(0, 10), machine: machine(), rows, charts };
  writeFileSync(RESULTS, `${JSON.stringify({ ...readResults(), [name]: section }, null, 2)}\n`);
  publish();
}

/** Rewrites the page between its markers, and the chart, from the recorded figures. */
export function publish() {
  const results = readResults();
  const page = readFileSync(PAGE, 'utf8');
  const marked = [...page.matchAll(BLOCK)].map((match) => match[2]);
  const unmarked = Object.keys(results).find((name) => !marked.includes(name));
  if (unmarked)
    throw new Error(`${PAGE} has no place for "${unmarked}". Add its markers, or take it out of ${RESULTS}.`);
  const sections = marked.filter((name) => results[name]).map((name) => ({ name, ...results[name] }));
  const textOf = (name) => {
    if (name === 'summary' && sections.length > 0) return summary(sections);
    return results[name] ? table(results[name].rows) : 'Not measured yet.';
  };
  writeFileSync(
    PAGE,
    page.replace(BLOCK, (_all, open, name, close) => `${open}\n${textOf(name)}\n\n${close}`),
  );
  writeFileSync(CHART, drawChart(sections.flatMap(({ charts }) => charts)));
}

function summary(sections) {
  const judged = sections.flatMap(({ name, rows }) =>
    rows.filter(({ target }) => target).map((row) => ({ name, ...row })),
  );
  const missed = judged.filter(({ isMet }) => !isMet);
  const settings = new Map();
  for (const { name, date, machine } of sections) {
    const setting = `on ${date}, with ${machine}`;
    settings.set(setting, [...(settings.get(setting) ?? []), name]);
  }
  return [
    [...settings]
      .map(([setting, names]) => `Measured ${setting}${settings.size > 1 ? `: ${names.join(', ')}` : ''}.`)
      .join('\n'),
    `Targets met: ${judged.length - missed.length} of ${judged.length}.${missed.length > 0 ? ' Missed:' : ''}`,
    missed.map(({ name, what }) => `- [${name}](#${name}): ${what}`).join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n');
}

function table(rows) {
  const cells = [
    ['What', 'Measured', 'Target', 'Result'],
    ...rows.map(({ what, figure, target, isMet }) =>
      [what[0].toUpperCase() + what.slice(1), figure, target ?? '', target ? (isMet ? 'met' : '**MISSED**') : ''].map(
        (cell) => String(cell).replaceAll('|', '\\|'),
      ),
    ),
  ];
  const widths = cells[0].map((_, column) => Math.max(...cells.map((row) => row[column].length)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return cells.map((row) => `| ${row.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`).join('\n');
}
