import { digits } from './report.mjs';

const WIDTH = 820;
const MARGIN = 20;
const BAR_LEFT = 290;
const BAR_WIDTH_MAX = 450;
const ROW_HEIGHT = 24;
const COLOURS = { ours: '#0969da', others: '#8c959f', text: '#1f2328', faint: '#59636e' };

const escaped = (text) => text.replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}"${attributes}>${escaped(content)}</text>`;

/** A panel of bars for each chart, each from zero. It has its own background, so it reads on light and dark pages. */
export function drawChart(charts) {
  const shapes = [];
  let y = MARGIN;
  for (const { title, unit, bars } of charts) {
    shapes.push(
      text(MARGIN, y + 14, title, ' font-size="15" font-weight="bold"'),
      text(WIDTH - MARGIN, y + 14, unit, ` text-anchor="end" fill="${COLOURS.faint}"`),
    );
    y += ROW_HEIGHT + 4;
    const largest = Math.max(...bars.map(({ value }) => value));
    for (const { label, value } of bars) {
      const width = Math.max(1, Math.round((value / largest) * BAR_WIDTH_MAX));
      const colour = label.startsWith('Millpond') ? COLOURS.ours : COLOURS.others;
      shapes.push(
        text(BAR_LEFT - 10, y + 14, label, ' text-anchor="end"'),
        `<rect x="${BAR_LEFT}" y="${y}" width="${width}" height="18" fill="${colour}"/>`,
        text(BAR_LEFT + width + 6, y + 14, digits(value)),
      );
      y += ROW_HEIGHT;
    }
    y += MARGIN;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y}" viewBox="0 0 ${WIDTH} ${y}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="${COLOURS.text}">`,
    '<title>Millpond beside Spark, Flink and a bare loop</title>',
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${y - 1}" rx="8" fill="#ffffff" stroke="#d1d9e0"/>`,
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
