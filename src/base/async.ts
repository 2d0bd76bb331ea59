import { setMaxListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { handled } from '../errors.js';

export interface Deferred<T> {
  readonly promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
}

/** A promise that is settled from outside, and that nobody has to await. */
export function deferred<T = void>(): Deferred<T> {
  let resolve!: Deferred<T>['resolve'];
  let reject!: Deferred<T>['reject'];
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise: handled(promise), resolve, reject };
}

/** For a signal on which any number of calls may wait. */
export function sharedAbortController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Lets sockets, timers and signals have their turn during long work. */
export function yieldToEventLoop(): Promise<void> {
  return setImmediate();
}

/** Yields `load(item)` for each item in order, with up to `width` loads in flight. */
export async function* readAhead<T, R>(
  items: Iterable<T>,
  width: number,
  load: (item: T) => Promise<R>,
): AsyncGenerator<R> {
  const inFlight: Promise<R>[] = [];
  for (const item of items) {
    inFlight.push(handled(load(item)));
    if (inFlight.length >= width) yield await inFlight.shift()!;
  }
  while (inFlight.length > 0) yield await inFlight.shift()!;
}
