import { yieldToEventLoop } from '../base/async.js';
import type { KeyedState } from '../state/keyed-state.js';
import type { Store } from '../state/store.js';
import type { Counters } from './counters.js';
import type { Node } from './graph.js';
import type { Push } from './source.js';
import type { Batch, Outlet, Step, StepRun } from './step.js';

/** Chunks between turns of the event loop: a few milliseconds of work. */
const PAUSES_PER_TURN = 8;

/** The graph at work on one batch: records go in at the sources, in chunks, and through every step once. */
export class BatchRun implements Batch {
  readonly time: number;
  readonly counters: Counters;
  cut = false;
  /** How many records each source has given. */
  readonly inputs = new Map<string, number>();
  hasSeeded = false;
  holdsExpiry = false;
  readonly #store: Store;
  readonly #signal: AbortSignal;
  readonly #names = new Map<Step, string>();
  readonly #outlets = new Map<Step, Outlet>();
  readonly #runs: StepRun[] = [];
  #pauses = 0;

  constructor(time: number, nodes: readonly Node[], store: Store, signal: AbortSignal, counters: Counters) {
    this.counters = counters;
    this.time = time;
    this.#store = store;
    this.#signal = signal;
    const consumers = new Map<Step, StepRun[]>();
    for (const { step, name } of nodes) {
      this.#names.set(step, name);
      consumers.set(step, []);
      this.#outlets.set(step, this.#outletTo(consumers.get(step)!));
      const run = step.begin(this, name, this.#outlets.get(step)!);
      for (const parent of step.parents) consumers.get(parent)!.push(run);
      this.#runs.push(run);
    }
  }

  stateOf(step: Step): KeyedState {
    return this.#store.state(this.#names.get(step)!, step.keeps);
  }

  seeds(step: Step): boolean {
    const isNew = !this.#store.catalog.states.has(this.#names.get(step)!);
    this.hasSeeded ||= isNew;
    return isNew;
  }

  holdExpiry(): void {
    this.holdsExpiry = true;
  }

  async pause(): Promise<void> {
    if (++this.#pauses % PAUSES_PER_TURN === 0) await yieldToEventLoop();
    this.#signal.throwIfAborted();
    await this.#store.relieve();
  }

  /** Where a source's records go in. */
  inputOf({ step, name }: Node): Push {
    this.inputs.set(name, 0);
    return async (records) => {
      this.inputs.set(name, this.inputs.get(name)! + records.length);
      await this.#outlets.get(step)!.push(records);
      await this.pause();
    };
  }

  async start(): Promise<void> {
    for (const run of this.#runs) await run.start?.();
  }

  /** Parents come first in the graph, so each step finishes when it has had all its input. */
  async finish(): Promise<void> {
    for (const run of this.#runs) await run.finish?.();
  }

  async deliver(idle: boolean): Promise<void> {
    for (const run of this.#runs) {
      this.#signal.throwIfAborted();
      await run.deliver?.(idle);
    }
  }

  #outletTo(consumers: readonly StepRun[]): Outlet {
    return {
      async push(records) {
        if (records.length > 0) for (const consumer of consumers) await consumer.push?.(records);
      },
      pushView: async (view) => {
        for (const consumer of consumers) consumer.takeView?.(view);
        const readers = consumers.filter((consumer) => !consumer.takeView);
        if (readers.length === 0) return;
        const outlet = this.#outletTo(readers);
        for await (const chunk of view.chunksAsync()) {
          await outlet.push(chunk);
          await this.pause();
        }
      },
    };
  }
}
