/** Tells unnamed steps of one operator apart, whose names go by their rank in the code. Only checksums are stored. */
import { hashBytes } from '../../codec/hash.js';
import { isStored, type Node } from '../graph.js';
import type { Step } from '../step.js';

/** By name, from the finest on: with what it feeds; with the code that feeds it; by its sources and operators alone. */
export type Traits = Map<string, number[]>;

/** Of the stored steps that have an unnamed twin. */
export function traitsOf(nodes: readonly Node[]): Traits {
  const unnamed = nodes.filter(({ step }) => isStored(step) && !step.name);
  const twins = unnamed.filter((node) =>
    unnamed.some((other) => other !== node && other.step.operator === node.step.operator),
  );
  if (twins.length === 0) return new Map();
  const fine = new Map<Step, number>();
  const coarse = new Map<Step, number>();
  for (const { step, parents } of nodes) {
    const { operator, source, traits = [] } = step;
    const [place, ...details] = source?.subject ?? [];
    fine.set(step, checksumOf([operator, place, ...details, ...traits, ...parents.map((parent) => fine.get(parent))]));
    coarse.set(step, checksumOf([operator, place, ...parents.map((parent) => coarse.get(parent))]));
  }
  return new Map(
    twins.map(({ step, name }) => [
      name,
      [checksumOf([fine.get(step), ...fedBy(step, nodes)]), fine.get(step)!, coarse.get(step)!],
    ]),
  );
}

/** The stored name whose traits fit the step now called `name` better than its own do, and better than its holder's. */
export function formerName(name: string, now: Traits, stored: Traits): string | undefined {
  const distance = (current: string, former: string): number => {
    const level = now.get(current)?.findIndex((checksum, rank) => checksum === stored.get(former)?.[rank]) ?? -1;
    return level < 0 ? Number.POSITIVE_INFINITY : level;
  };
  return [...stored.keys()].find(
    (other) => distance(name, other) < Math.min(distance(name, name), distance(other, other)),
  );
}

/** Two that nothing tells apart. */
export function lookalikes(traits: Traits, names: readonly string[]): string[] {
  const twinOf = (name: string): string | undefined =>
    names.find((other) => other !== name && traits.has(name) && traits.get(other)?.[0] === traits.get(name)![0]);
  const first = names.find(twinOf);
  return first === undefined ? [] : [first, twinOf(first)!];
}

function fedBy(origin: Step, nodes: readonly Node[]): unknown[] {
  const reached = new Set([origin]);
  for (const { step, parents } of nodes) if (parents.some((parent) => reached.has(parent))) reached.add(step);
  return [...reached].flatMap(({ operator, name, destination, traits = [] }) => [
    operator,
    name,
    destination,
    ...traits,
  ]);
}

/** A function counts by its text, without the white space that a formatter may change. */
function checksumOf(parts: readonly unknown[]): number {
  const texts = parts.map((part) => (typeof part === 'function' ? String(part).replace(/\s+/g, '') : String(part)));
  const bytes = Buffer.from(texts.join('\n'));
  return hashBytes(0, bytes, 0, bytes.length) >>> 0;
}
