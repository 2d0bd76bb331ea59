import { checkArgument, checkOptions, expecting } from '../../base/options.js';
import { type OnBadRecord, onBadRecordSchema } from '../../engine/bad-records.js';
import type { Link } from '../../engine/receivers/link.js';
import { LinkedReceiver } from '../../engine/receivers/linked-receiver.js';
import { MillpondError, messageOf } from '../../errors.js';

type Items<T> = AsyncIterable<T> | Iterable<T>;
type Opener<T> = (signal: AbortSignal) => Items<T> | Promise<Items<T>>;

/** The options of `IterableReceiver`. */
export interface IterableReceiverOptions {
  /** For an item that cannot be stored. `'skip'` by default, with a warning: it cannot be read again. */
  readonly onBadRecord?: OnBadRecord;
}

function isIterable(value: unknown): boolean {
  return typeof value === 'object' && value !== null && (Symbol.asyncIterator in value || Symbol.iterator in value);
}

const itemsSchema = expecting(
  'an async iterable, or a function that returns one',
  (value) => typeof value === 'function' || isIterable(value),
);

/** Stores each item of an async iterable, such as a Node stream, and ends with it. */
export class IterableReceiver<T> extends LinkedReceiver<T> {
  readonly #items: Items<T> | Opener<T>;
  #count = 0;

  /** A function is called again, with back-off, whenever its iterable fails. A bare iterable's failure stops the job. */
  constructor(items: Items<T> | Opener<T>, options?: IterableReceiverOptions) {
    checkArgument('The first argument of IterableReceiver', itemsSchema, items);
    const { onBadRecord } = checkOptions(
      'IterableReceiver',
      { onBadRecord: onBadRecordSchema.default('skip') },
      options,
    );
    super('the iterable', onBadRecord);
    this.#items = items;
  }

  /** @internal */
  protected async receive(link: Link<T>): Promise<void> {
    try {
      // An iterator that waits for its next item cannot be interrupted.
      await Promise.race([this.#read(link), link.ended]);
    } catch (cause) {
      if (link.signal.aborted || typeof this.#items === 'function') throw cause;
      const message = `The iterable of an IterableReceiver failed: ${messageOf(cause)}. To carry on after a failure, pass a function that opens it afresh.`;
      return link.fail(new MillpondError('SOURCE_FAILED', message, { cause }));
    }
    await link.settled();
    if (!link.signal.aborted) this.stop('its iterable ended');
  }

  async #read(link: Link<T>): Promise<void> {
    const items = typeof this.#items === 'function' ? await this.#items(link.signal) : this.#items;
    checkArgument('What the function of IterableReceiver returns', expecting('an async iterable', isIterable), items);
    // A stream or a line reader that is left open would keep the process alive.
    const { destroy, close } = items as { destroy?: unknown; close?: unknown };
    const release = destroy ?? close;
    if (typeof release === 'function') link.onStop(() => void (async () => release.call(items))().catch(() => {}));
    link.isEstablished = true;
    for await (const item of items) {
      if (link.signal.aborted) return;
      const rank = ++this.#count;
      link.take({ describe: () => `Item ${rank} of the iterable`, raw: item, decode: () => item });
      const room = link.room();
      if (room) await room;
      if (link.signal.aborted) return;
    }
  }
}
