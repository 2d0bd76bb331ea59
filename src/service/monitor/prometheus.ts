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

/** One value, or one for each set of labels. */
type Values = number | readonly (readonly [labels: Readonly<Record<string, string | number>>, value: number])[];

export function by<T>(
  label: string,
  items: Iterable<readonly [string | number, T]>,
  valueFor: (item: T) => number,
): Values {
  return Array.from(items, ([name, item]) => [{ [label]: name }, valueFor(item)] as const);
}

export function metric(type: 'counter' | 'gauge', name: string, help: string, values: Values): string {
  const lines =
    typeof values === 'number'
      ? [` ${values}`]
      : values.map(([labels, value]) => `{${Object.entries(labels).map(labelText).join()}} ${value}`);
  return family(type, name, help, lines);
}

export function histogram(name: string, help: string, { counts, sum }: Histogram): string {
  let count = 0;
  const buckets = BOUNDS.map((bound, rank) => {
    count += counts[rank]!;
    return `_bucket{le="${Number.isFinite(bound) ? bound : '+Inf'}"} ${count}`;
  });
  return family('histogram', name, help, [...buckets, `_sum ${sum}`, `_count ${count}`]);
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
