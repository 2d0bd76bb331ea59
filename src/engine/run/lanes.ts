import { feeding, type Node } from '../graph.js';
import type { LaneTime, SourceRead } from '../source.js';

/** What a source reads of its usual share, while another that it meets in some step is further behind. */
const AHEAD_SHARE = 1 / 64;

/** Which lanes have input left, and so what to read first. A job without event times has no use for it. */
export class Lanes {
  /** By source: its lanes with input left, as of its last read. */
  readonly waiting = new Map<string, readonly string[]>();
  readonly #isCut = new Map<string, boolean>();
  /** By source, if its records get event times. */
  readonly #times = new Map<string, LaneTime>();
  /** The sources that feed each step that goes by times. */
  readonly #meetings: string[][];

  constructor(nodes: readonly Node[]) {
    const sourcesOf = ({ step }: Node): string[] => {
      const steps = feeding([step]);
      return nodes.filter((node) => node.step.source && steps.has(node.step)).map(({ name }) => name);
    };
    for (const node of nodes.filter(({ step }) => step.laneTimes)) {
      for (const source of sourcesOf(node)) {
        const [own, other] = [node.step.laneTimes!(source), this.#times.get(source)];
        this.#times.set(source, other ? (lane) => Math.min(own(lane), other(lane)) : own);
      }
    }
    this.#meetings = nodes.filter(({ step }) => step.timing === 'needs').map(sourcesOf);
  }

  timeOf(source: string): LaneTime | undefined {
    return this.#times.get(source);
  }

  note(source: string, { waiting, cut, stalled }: Omit<SourceRead, 'range'>): void {
    this.waiting.set(source, waiting ?? (cut || stalled ? [''] : []));
    this.#isCut.set(source, cut);
  }

  /** How much each source may read in the next batch. */
  shares(bytesMax: number): Map<string, number> {
    const positions = new Map<string, number>();
    for (const [source, timeOf] of this.#times) {
      const lanes = this.#isCut.get(source) ? this.waiting.get(source)! : [];
      if (lanes.length > 0)
        positions.set(
          source,
          lanes.reduce((least, lane) => Math.min(least, timeOf(lane)), Infinity),
        );
    }
    const isAhead = (source: string): boolean =>
      this.#meetings.some(
        (met) => met.includes(source) && met.some((other) => positions.get(other)! < positions.get(source)!),
      );
    return new Map([...positions.keys()].filter(isAhead).map((source) => [source, Math.ceil(bytesMax * AHEAD_SHARE)]));
  }
}
