import { type Codec, Format } from '../../state/format.js';
import { BlockBuilder } from '../../wal/block.js';
import { type Marks, originAt } from '../marks.js';
import type { Pair } from '../pairs.js';
import { CHUNK_BYTES } from '../source.js';
import { type Chunk, chain, type Operator } from '../stateless/operators.js';
import { pushAll, rejectsTo } from '../stateless/steps.js';
import type { Batch, Outlet, Step, StepHost, StepRun } from '../step.js';
import { Contents } from './contents.js';
import { type Invertible, SlidingTotals } from './sliding-totals.js';

/** The kind of a window's state. */
export const WINDOW = 'window';

export interface WindowSpec {
  readonly operator: string;
  readonly parent: Step;
  readonly name?: string | undefined;
  readonly length: number;
  readonly slide: number;
  readonly adopts?: Step['adopts'];
  /** Of the records or, with `before`, of the values of the pairs that it gives. */
  readonly codec?: Codec<unknown> | undefined;
  /** The user's functions. */
  readonly functions?: readonly unknown[];
  /** Turns a batch into what is stored of it. */
  readonly before?: Operator;
  /** If given, what is stored is pairs, and a slide gives each key's total in place of them. */
  readonly totals?: Invertible | undefined;
  /** Turns what a slide gives into its results. */
  readonly after?: Operator;
}

/** Stores each batch's records once, and at each slide gives those of the batches in `(time - length, time]`. */
export class WindowStep implements Step {
  readonly operator: string;
  readonly parents: readonly Step[];
  readonly name: string | undefined;
  readonly keeps = WINDOW;
  readonly slide: number;
  readonly adopts: Step['adopts'];
  readonly traits: readonly unknown[];
  readonly #spec: WindowSpec;
  /** Of what is stored. */
  readonly #codec: Codec<unknown> | undefined;
  #origin!: number;
  #contents!: Contents;
  #totals: SlidingTotals | undefined;
  #owedSlide: number | undefined;

  constructor(spec: WindowSpec) {
    this.operator = spec.operator;
    this.parents = [spec.parent];
    this.name = spec.name;
    this.slide = spec.slide;
    this.adopts = spec.adopts;
    this.traits = [spec.length, spec.slide, ...(spec.functions ?? [])];
    this.#spec = spec;
    this.#codec = spec.codec && spec.before ? onValues(spec.codec) : spec.codec;
  }

  open({ name, state, origin }: StepHost): void {
    const { operator, length, slide, totals } = this.#spec;
    this.#origin = origin;
    this.#contents = new Contents(state, { operator, length, slide, phase: origin % slide }, this.#codec);
    this.#totals =
      totals && new SlidingTotals(name, this.#contents, length, totals, new Format(name, { codec: this.#spec.codec }));
    const { lastTime } = this.#contents;
    this.#owedSlide = lastTime === undefined ? undefined : this.#slideFrom(lastTime);
  }

  owedSlide(): number | undefined {
    return this.#owedSlide;
  }

  begin(batch: Batch, name: string, out: Outlet): StepRun {
    const { time } = batch;
    const slide = this.#slideFrom(time);
    // With a slide longer than the window, some batches are in none.
    if (time <= slide - this.#spec.length) return {};
    const rejects = rejectsTo(out);
    const before = (this.#spec.before ?? chain())(name, rejects);
    const codec = this.#codec;
    let piece = new BlockBuilder(name);
    const endPiece = (): void => {
      this.#contents.append(time, piece.build().bytes);
      this.#owedSlide = slide;
      piece = new BlockBuilder(name);
    };
    const store = async (records: Chunk, marks?: Marks): Promise<void> => {
      for (const [at, record] of records.entries()) {
        try {
          piece.add([codec ? codec.encode(record) : record]);
        } catch (error) {
          out.reject({ record, error, origin: originAt(marks, at) });
        }
        if (piece.bytes >= CHUNK_BYTES) endPiece();
      }
    };
    return {
      push(records, _side, marks) {
        rejects.marks = marks;
        const kept = before.push(records);
        return store(kept, kept.length === records.length ? marks : undefined);
      },
      finish: async () => {
        await pushAll(batch, { push: store }, before.finish?.());
        if (piece.bytes > 0) endPiece();
        if (time === slide) await pushAll(batch, out, this.#results(batch, name));
        // Unless the first showing of records is committed, a restart would take it for a missed slide.
        if (time === this.#owedSlide) batch.record();
        // What has left is dropped only by a batch that commits anyway, so that an idle job writes nothing.
        if (batch.hasInput || time === this.#owedSlide) await this.#dropUnneeded(batch);
      },
    };
  }

  async *#results(batch: Batch, name: string): AsyncGenerator<Chunk> {
    const after = (this.#spec.after ?? chain())(name);
    for (const chunk of (await this.#totals?.slide(batch)) ?? this.#recordsAt(batch.time)) yield after.push(chunk);
    yield* after.finish?.() ?? [];
  }

  *#recordsAt(time: number): Generator<Chunk> {
    const contents = this.#contents;
    for (let piece = contents.firstAfter(time - this.#spec.length); piece < contents.end; piece++) {
      yield contents.recordsOf(piece);
    }
  }

  async #dropUnneeded(batch: Batch): Promise<void> {
    const next = this.#slideFrom(batch.time + 1);
    const until = this.#totals?.eraOf(next) ?? next - this.#spec.length;
    while (this.#contents.dropOldest(until)) await batch.pause();
  }

  /** The first slide at or after `time`. */
  #slideFrom(time: number): number {
    return this.#origin + Math.ceil((time - this.#origin) / this.slide) * this.slide;
  }
}

function onValues(codec: Codec<unknown>): Codec<Pair> {
  return {
    encode: ([key, value]) => [key, codec.encode(value)],
    decode: (stored) => [(stored as Pair)[0], codec.decode((stored as Pair)[1])],
  };
}
