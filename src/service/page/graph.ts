import type { Status } from '../monitor/status-schema.js';
import { svg } from './dom.js';
import { clipped, compact, count, duration } from './words.js';

const WIDTH = 176;
const HEIGHT = 62;
const COLUMN = WIDTH + 34;
const ROW = HEIGHT + 12;

/** The job's steps from left to right. Parents come first in `graph`, so one pass places them all. */
export function drawGraph({ graph, states, member }: Status): SVGElement {
  const places = new Map<string, { column: number; row: number; x: number; y: number }>();
  const rowsTaken: number[] = [];
  const edges: SVGElement[] = [];
  const nodes = graph.map(({ name, operator, role, parents, recordsIn, recordsOut, ms }) => {
    const above = parents.map((parent) => places.get(parent)!);
    const column = Math.max(-1, ...above.map((place) => place.column)) + 1;
    const row = Math.max(rowsTaken[column] ?? 0, above[0]?.row ?? 0);
    rowsTaken[column] = row + 1;
    const [x, y] = [1 + column * COLUMN, 1 + row * ROW];
    places.set(name, { column, row, x, y });
    for (const parent of above) {
      const [from, to, bend] = [parent.y + HEIGHT / 2, y + HEIGHT / 2, x - (COLUMN - WIDTH) / 2];
      const d = `M${parent.x + WIDTH} ${from}H${x - COLUMN + WIDTH}C${bend} ${from} ${bend} ${to} ${x - 5} ${to}h5m-5-4 5 4-5 4`;
      edges.push(svg('path', { class: 'edge', d }));
    }
    const keys =
      role === 'state' ? states.find((state) => state.name === name && state.kind === 'keyed')?.keys : undefined;
    const isNamed = !name.startsWith(`${operator}-`);
    // A member's count needs the room for its last word.
    const kind = isNamed && !(member && keys !== undefined) ? operator : role;
    const detail = [kind, ...(keys === undefined ? [] : [count(keys, 'key') + (member ? ' here' : '')])].join(' · ');
    const flow = [parents.length > 0 && `${compact(recordsIn)} in`, role !== 'output' && `${compact(recordsOut)} out`];
    const work = [...flow.filter(Boolean), duration(ms < 10 ? ms : Math.round(ms))].join(' · ');
    return svg(
      'g',
      { class: `node ${role}`, transform: `translate(${x} ${y})` },
      svg('title', {}, `${name}: ${detail}`),
      svg('rect', { width: WIDTH, height: HEIGHT, rx: 8 }),
      svg('text', { x: 10, y: 19 }, clipped(isNamed ? name : operator, 18)),
      svg('text', { x: 10, y: 36, class: 'detail' }, clipped(detail, 26)),
      svg('text', { x: 10, y: 52, class: 'detail' }, work),
    );
  });
  const size = {
    width: (rowsTaken.length - 1) * COLUMN + WIDTH + 2,
    height: (Math.max(...rowsTaken) - 1) * ROW + HEIGHT + 2,
  };
  return svg('svg', { ...size, role: 'group', 'aria-label': "The job's steps" }, ...edges, ...nodes);
}
