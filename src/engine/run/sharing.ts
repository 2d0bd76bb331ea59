import { inspect } from 'node:util';
import type { Logger } from '../../base/logger.js';
import { describeKind } from '../../codec/kinds.js';
import type { Node } from '../graph.js';
import { privateCopies } from '../stateless/adoption.js';
import type { Step } from '../step.js';

/** Class instances cannot be copied, so a few in each batch are watched instead. */
const INSTANCES_WATCHED = 16;
const SHARED_DEPTH_MAX = 4;
const warned = new WeakSet<Step>();

/**
 * Follows, through one batch, which streams carry objects that can be reached from elsewhere too: from another branch,
 * or from another record. A step that keeps what it is given gets copies of those, and of no others.
 */
export class Sharing {
  readonly #logger: Logger;
  /** The steps whose results can reach one that keeps them. No other's are looked at. */
  readonly #followed = new Set<Step>();
  readonly #shared = new Set<Step>();
  readonly #watched = new Map<object, { readonly node: Node; readonly text: string }>();

  constructor(nodes: readonly Node[], logger: Logger) {
    this.#logger = logger;
    for (const { step, parents } of nodes.toReversed()) {
      if (step.adopts || (this.#followed.has(step) && passesOn(step)))
        for (const parent of parents) this.#followed.add(parent);
    }
  }

  /** Notes a chunk of `step`'s results. True if the steps that take it need to be `handed` it. */
  isShared(step: Step, records: readonly unknown[], consumers: number): boolean {
    if (!this.#followed.has(step)) return false;
    const isShared =
      this.#shared.has(step) ||
      ((consumers > 1 || step.repeats === 'anywhere') && records.some(isObject)) ||
      (step.repeats === 'in a row' && records.some((record, at) => at > 0 && sharePart(records[at - 1], record, 0)));
    if (isShared) this.#shared.add(step);
    return isShared;
  }

  /** A shared chunk as this step is to take it. */
  handed(node: Node, records: readonly unknown[]): readonly unknown[] {
    const { step } = node;
    if (passesOn(step)) this.#shared.add(step);
    if (!step.adopts) return records;
    return privateCopies(records, step.adopts, (instance) => {
      if (warned.has(step) || this.#watched.size >= INSTANCES_WATCHED || this.#watched.has(instance)) return;
      this.#watched.set(instance, { node, text: inspect(instance) });
    });
  }

  /** Once every step has finished. */
  check(): void {
    for (const [instance, { node, text }] of this.#watched) {
      if (warned.has(node.step) || inspect(instance) === text) continue;
      warned.add(node.step);
      this.#logger.warn(
        { step: node.name },
        `${node.name} was given ${describeKind(instance)} that other steps or records have too, and it was changed in place, so their results may be wrong. Return a new object from the function, or use plain objects, which are copied for it.`,
      );
    }
  }
}

/** Whether its results may hold the objects that it was given. A window's come from its stored bytes. */
function passesOn(step: Step): boolean {
  return !step.adopts && step.slide === undefined;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** Whether one object stands at the same place in both. */
function sharePart(a: unknown, b: unknown, depth: number): boolean {
  if (!isObject(a) || !isObject(b)) return false;
  if (a === b) return true;
  if (depth === SHARED_DEPTH_MAX || ArrayBuffer.isView(a)) return false;
  if (Array.isArray(a)) return a.some((item, at) => sharePart(item, b[at], depth + 1));
  for (const name in a) if (sharePart(a[name], b[name], depth + 1)) return true;
  return false;
}
