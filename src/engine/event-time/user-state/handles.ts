import { NONE } from '../../../checkpoint/rows.js';
import { MillpondError } from '../../../errors.js';
import type { Draft } from '../../../state/drafts.js';
import { Format } from '../../../state/format.js';
import { type Path, Slot } from '../../../state/timed/layout.js';
import { RowList } from '../../../state/timed/row-list.js';
import { RowMap } from '../../../state/timed/row-map.js';
import type { TimedRows } from '../../../state/timed/timed-rows.js';
import type { ListState, MapState, StateDescriptor, ValueState } from './descriptors.js';

/** The call of a user's function that is under way. */
export class Call {
  readonly rows: TimedRows;
  /** That of its record or timer. `undefined` between calls. */
  time: number | undefined;
  /** The rows whose objects it has got or set, with their formats. */
  readonly shared = new Map<Draft, Format>();

  constructor(rows: TimedRows) {
    this.rows = rows;
  }

  check(): number {
    if (this.time !== undefined) return this.time;
    throw new MillpondError(
      'INVALID_CALL',
      'State or timers were used outside the call that they were passed to. Do not keep them.',
    );
  }
}

/** One declared state. It goes by whichever key the call is for. */
export abstract class Handle {
  protected readonly call: Call;
  protected readonly name: string;
  readonly #format: Format;
  readonly #ttl: number | undefined;

  constructor(call: Call, name: string, { options }: StateDescriptor<unknown>) {
    this.call = call;
    this.name = name;
    this.#format = new Format(`${call.rows.state.name}.${name}`, options);
    this.#ttl = options.ttl;
  }

  /** The `ttl` of the row at this path has passed. */
  abstract expire(path: Path): void;

  protected read(draft: Draft | undefined): unknown {
    return draft === undefined ? undefined : this.#shared(draft, this.call.rows.get(draft, this.#format));
  }

  protected write(draft: Draft, value: unknown): void {
    const { rows } = this.call;
    rows.set(draft, this.#shared(draft, value), this.#format);
    const held = rows.state.time(draft);
    if (this.#ttl === undefined) rows.setDeadline(draft, NONE, NONE);
    // A record that is out of order does not make the value any older.
    else if (held > this.call.time!) rows.setDeadline(draft, held, this.#ttl + 1);
    else rows.setDeadline(draft, this.call.time!, this.#ttl + 1);
  }

  #shared(draft: Draft, value: unknown): unknown {
    if (typeof value === 'object' && value !== null) this.call.shared.set(draft, this.#format);
    return value;
  }
}

class ValueHandle extends Handle implements ValueState<unknown> {
  get(): unknown {
    this.call.check();
    return this.read(this.call.rows.find(this.name));
  }

  set(value: unknown): void {
    this.call.check();
    this.write(this.call.rows.open(this.name), value);
  }

  clear(): void {
    this.call.check();
    this.expire();
  }

  expire(): void {
    const draft = this.call.rows.find(this.name);
    if (draft !== undefined) this.call.rows.state.remove(draft);
  }
}

class ListHandle extends Handle implements ListState<unknown> {
  readonly #rows = new RowList(this.call.rows, this.name, Slot.list);

  get length(): number {
    return this.#list.length;
  }

  push(...items: unknown[]): number {
    const list = this.#list;
    for (const item of items) this.write(list.open(list.add()), item);
    return list.length;
  }

  shift(): unknown {
    const list = this.#list;
    const [index] = list.indexes();
    if (index === undefined) return undefined;
    const item = this.read(list.open(index));
    list.remove(index);
    return item;
  }

  replace(items: Iterable<unknown>): void {
    // First, since they may come from this very list.
    const all = [...items];
    this.clear();
    for (const item of all) this.push(item);
  }

  clear(): void {
    this.#list.clear();
  }

  *[Symbol.iterator](): Iterator<unknown> {
    for (const index of this.#list.indexes()) yield this.read(this.#list.open(index));
  }

  expire(path: Path): void {
    this.#rows.remove(path[2] as number);
  }

  get #list(): RowList {
    this.call.check();
    return this.#rows;
  }
}

class MapHandle extends Handle implements MapState<unknown, unknown> {
  readonly #rows = new RowMap(this.call.rows, this.name);

  get size(): number {
    return this.#map.size;
  }

  get(key: unknown): unknown {
    return this.read(this.#map.find(key));
  }

  has(key: unknown): boolean {
    return this.#map.find(key) !== undefined;
  }

  set(key: unknown, value: unknown): this {
    this.write(this.#map.open(key), value);
    return this;
  }

  delete(key: unknown): boolean {
    return this.#map.delete(key);
  }

  clear(): void {
    for (const key of this.keys()) this.delete(key);
  }

  *keys(): IterableIterator<unknown> {
    for (const key of this.#map.keys()) {
      yield key;
      this.call.check();
    }
  }

  *values(): IterableIterator<unknown> {
    for (const key of this.keys()) yield this.get(key);
  }

  *entries(): IterableIterator<[unknown, unknown]> {
    for (const key of this.keys()) yield [key, this.get(key)];
  }

  forEach(fn: (value: unknown, key: unknown, map: MapState<unknown, unknown>) => void): void {
    for (const [key, value] of this) fn(value, key, this);
  }

  [Symbol.iterator](): Iterator<[unknown, unknown]> {
    return this.entries();
  }

  expire(path: Path): void {
    this.#rows.delete(path[2]);
  }

  get #map(): RowMap {
    this.call.check();
    return this.#rows;
  }
}

const HANDLES = { valueState: ValueHandle, listState: ListHandle, mapState: MapHandle };

export function handleOf(call: Call, name: string, descriptor: StateDescriptor<unknown>): Handle {
  return new HANDLES[descriptor.kind](call, name, descriptor);
}
