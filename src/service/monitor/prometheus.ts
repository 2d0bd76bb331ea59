/** Prometheus's text format. */

const BOUNDS = [
  0.001,
  0.0025,
  0.005,
  0.01,
  0.025,
  0.05,
  0.1,
  0.25,
  0.5,
  1,
  2.5,
  5,
  10,
  30,
  60,
  Number.POSITIVE_INFINITY,
];

/** Of seconds. */
export class Histogram {
  readonly counts = BOUNDS.map(() => 0);
  sum = 0;

  observe(seconds: number): void {
    this.counts[BOUNDS.findIndex((bound) => seconds <= bound)]!++;
    this.sum += seconds;
  }
}

/** A value for each set of labels. */
export type Series<T = number> = readonly (readonly [labels: Labels, value: T])[];
type Labels = Readonly<Record<string, string | number>>;

/** One value, without labels. */
export function only<T>(value: T): Series<T> {
  return [[{}, value]];
}

/** A value for each item, with its name as `label`. */
export function by<T>(
  label: string,
  items: Iterable<readonly [string | number, T]>,
  valueFor: (item: T) => number,
): Series {
  return Array.from(items, ([name, item]) => [{ [label]: name }, valueFor(item)] as const);
}

/** The text of a metric that only grows. */
export function counter(name: string, help: string, series: Series): string {
  return family('counter', name, help, series.map(lineOf));
}

/** The text of a metric that goes up and down. */
export function gauge(name: string, help: string, series: Series): string {
  return family('gauge', name, help, series.map(lineOf));
}

/** The text of a metric of durations. */
export function histogram(name: string, help: string, series: Series<Histogram>): string {
  const lines = series.flatMap(([labels, { counts, sum }]) => {
    let count = 0;
    const buckets = BOUNDS.map((bound, rank) => {
      count += counts[rank]!;
      return `_bucket${lineOf([{ ...labels, le: Number.isFinite(bound) ? bound : '+Inf' }, count])}`;
    });
    return [...buckets, `_sum${lineOf([labels, sum])}`, `_count${lineOf([labels, count])}`];
  });
  return family('histogram', name, help, lines);
}

function lineOf([labels, value]: Series[number]): string {
  const text = Object.entries(labels).map(labelText).join();
  return text === '' ? ` ${value}` : `{${text}} ${value}`;
}

function family(type: string, name: string, help: string, lines: readonly string[]): string {
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.map((line) => `${name}${line}\n`).join('')}`;
}

function labelText([label, value]: [string, string | number]): string {
  return `${label}="${escaped(String(value))}"`;
}

function escaped(text: string): string {
  return text.replace(/[\\"\n]/g, (special) => (special === '\n' ? '\\n' : `\\${special}`));
}
