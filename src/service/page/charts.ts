import uPlot from 'uplot';
import type { Sample, Status } from '../monitor/status-schema.js';
import { byId, fill, html } from './dom.js';
import { compact, duration, moment } from './words.js';

const SAMPLES_MAX = 300;
const SPAN_MS_MIN = 20_000;

type Field = Exclude<keyof Sample, 'time'>;
/** Null where the service was down. */
type Point = { readonly time: number } & Record<Field, number | null>;

interface Caption {
  readonly title: string;
  readonly unit: string;
  /** A dashed line to stay under. */
  readonly limit?: number | undefined;
}

function colour(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

function spanOf(first = Date.now(), last = first): [number, number] {
  return [Math.min(first, last - SPAN_MS_MIN), last];
}

class Chart {
  readonly #card: HTMLElement;
  readonly #field: Field;
  readonly #format: (value: number) => string;
  readonly #plot: uPlot;
  #unit = '';

  constructor(id: string, field: Field, tone: string, format: (value: number) => string) {
    this.#card = byId(id);
    this.#field = field;
    this.#format = format;
    const box = this.#card.querySelector('div')!;
    const axis = { stroke: () => colour('muted'), font: '11px system-ui, sans-serif', ticks: { show: false } };
    const options: uPlot.Options = {
      width: 300,
      height: 140,
      ms: 1,
      padding: [10, 6, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, sync: { key: 'time' }, points: { show: false } },
      hooks: { setCursor: [() => this.#showFigure()] },
      scales: {
        x: { range: ({ data: [times] }) => spanOf(times[0], times[times.length - 1]) },
        y: { range: (_plot, _min, max) => [0, Math.max(1, max * 1.1)] },
      },
      axes: [
        {
          ...axis,
          size: 24,
          space: 90,
          grid: { show: false },
          values: (_plot, times) => times.map((time) => new Date(time).toLocaleTimeString('en-GB')),
        },
        {
          ...axis,
          size: 52,
          space: 28,
          grid: { stroke: () => colour('line'), width: 1 },
          values: (_plot, values) => values.map(format),
        },
      ],
      series: [
        {},
        { stroke: () => colour(tone), fill: () => `${colour(tone)}22`, width: 2, points: { show: false } },
        { stroke: () => colour('red'), dash: [5, 5], points: { show: false } },
      ],
    };
    this.#plot = new uPlot(options, [[], [], []], box);
    new ResizeObserver(() => this.#plot.setSize({ width: box.clientWidth, height: box.clientHeight })).observe(box);
  }

  show(points: readonly Point[], { title, unit, limit }: Caption): void {
    this.#unit = unit;
    fill(this.#card.querySelector('h2')!, title);
    this.#card.querySelector('div')!.ariaLabel = `${title} over time`;
    this.#plot.setData([
      points.map(({ time }) => time),
      points.map((point) => point[this.#field]),
      points.map(() => limit ?? null),
    ]);
    this.#showFigure();
  }

  repaint(): void {
    this.#plot.redraw();
  }

  /** The latest value, or the one under the pointer. */
  #showFigure(): void {
    if (!this.#plot) return;
    const { cursor, data } = this.#plot;
    const at = cursor.idx ?? data[0].length - 1;
    const value = data[1]![at];
    const when = typeof cursor.idx === 'number' && at < data[0].length ? `, at ${moment(data[0][at]!)}` : '';
    fill(
      this.#card.querySelector('.figure')!,
      html('b', '', typeof value === 'number' ? this.#format(value) : '–'),
      this.#unit + when,
    );
  }
}

/** The three charts. They keep what earlier runs of the job showed, with a gap where it was down. */
export class Charts {
  readonly #rate = new Chart('rate', 'rate', 'teal', compact);
  readonly #duration = new Chart('duration', 'durationMs', 'blue', duration);
  readonly #level = new Chart('level', 'level', 'amber', compact);
  #points: Point[] = [];
  #startedAt: number | undefined;

  show({ samples, startedAt, batchInterval, member }: Status): void {
    const last = this.#points.at(-1);
    if (last && startedAt !== this.#startedAt)
      this.#points.push({ time: last.time + 1, rate: null, durationMs: null, level: null });
    this.#startedAt = startedAt;
    // Samples that were shown before are replaced, since a slow task adds to them late.
    const gap = this.#points.findLast(({ rate }) => rate === null)?.time ?? Number.NEGATIVE_INFINITY;
    const fresh = samples.filter(({ time }) => time > gap);
    const older = this.#points.filter(({ time }) => time < (fresh[0]?.time ?? Number.POSITIVE_INFINITY));
    const points = [...older, ...fresh].slice(-SAMPLES_MAX);
    this.#points = points;
    if (batchInterval === undefined && !member) {
      this.#rate.show(points, { title: 'Commit rate', unit: 'commits a second' });
      this.#duration.show(points, { title: 'Commit time', unit: 'until durable' });
      this.#level.show(points, { title: 'Keys', unit: 'in all states' });
    } else {
      const here = member ? ' here' : '';
      this.#rate.show(points, { title: `Input rate${here}`, unit: 'records a second' });
      this.#duration.show(points, {
        title: member ? 'Longest batch here' : 'Batch time',
        unit: batchInterval === undefined ? '' : `of a ${duration(batchInterval)} interval`,
        limit: batchInterval,
      });
      this.#level.show(points, { title: `Backlog${here}`, unit: member ? 'offsets waiting' : 'records waiting' });
    }
  }

  repaint(): void {
    for (const chart of [this.#rate, this.#duration, this.#level]) chart.repaint();
  }
}
