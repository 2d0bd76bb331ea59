let section = { rows: [], charts: [] };

/** What is reported from now on goes into the object that this returns. */
export function beginSection() {
  section = { rows: [], charts: [] };
  return section;
}

/** One measured figure beside its target. */
export function report(what, figure, target, isMet) {
  console.log(`  ${what}: ${figure}${target ? ` (target: ${target}; ${isMet ? 'met' : 'MISSED'})` : ''}`);
  section.rows.push({ what, figure, ...(target && { target, isMet: Boolean(isMet) }) });
}

/** A ratio that must be `atLeast` or `atMost` a bound. It is rounded against us, so that a miss never reads as a hit. */
export function reportRatio(what, ratio, { atLeast, atMost }, detail) {
  const step = ratio < 1 ? 1000 : 100;
  const shown = (atMost === undefined ? Math.floor(ratio * step) : Math.ceil(ratio * step)) / step;
  const target = atLeast === undefined ? atMost && `at most ${atMost}` : `at least ${atLeast}`;
  report(what, `${shown} times${detail ? ` (${detail})` : ''}`, target, ratio >= atLeast || ratio <= atMost);
}

/** A panel of the chart. `bars` are `[label, value]` pairs. */
export function chart(title, unit, bars) {
  section.charts.push({
    title,
    unit,
    bars: bars.map(([label, value]) => ({ label, value: Number(value.toPrecision(3)) })),
  });
}

/** The section's figures are not whole, so they must not replace the recorded ones. */
export function leaveUnrecorded(reason) {
  section.unrecordedBecause ??= reason;
}

export const count = (value) => value.toLocaleString('en', { maximumFractionDigits: 0 });
export const digits = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 });

export function runsOf({ length }) {
  return length === 1 ? 'a single run' : `median of ${length} runs`;
}

export function peakOf(runs) {
  const bytes = Math.max(...runs.map(({ peakBytes }) => peakBytes));
  return `peak memory ${bytes > 0 ? `${count(bytes / 1e6)} MB` : 'unknown'}`;
}
