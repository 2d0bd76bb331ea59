import { preview } from '../base/text.js';
import { MillpondError } from '../errors.js';
import { BlockBuilder } from '../wal/block.js';
import type { Source, SourceHost } from './source.js';

/** `queueStream`: each batch that it takes off the queue is logged as one block. */
export class QueueSource implements Source {
  readonly #queue: (readonly unknown[])[];
  readonly #oneAtATime: boolean;
  #host!: SourceHost;
  /** How many more it may take: those there at the start if the job runs once, and none after a stop. */
  #allowance = 0;

  constructor(queue: (readonly unknown[])[], oneAtATime: boolean) {
    this.#queue = queue;
    this.#oneAtATime = oneAtATime;
  }

  open(host: SourceHost): void {
    this.#host = host;
    this.#allowance = host.once ? this.#queue.length : Number.POSITIVE_INFINITY;
  }

  flush(): boolean {
    const { name, received } = this.#host;
    // What was taken before a crash is a batch of its own.
    if (this.#oneAtATime && received.waitingRecords().has(name)) return false;
    const count = Math.min(this.#allowance, this.#queue.length, this.#oneAtATime ? 1 : Number.POSITIVE_INFINITY);
    const builder = new BlockBuilder(name);
    for (const records of this.#queue.slice(0, count)) {
      if (!Array.isArray(records)) {
        throw new MillpondError(
          'BAD_RECORD',
          `The queue of ${name} holds ${preview(records)}, and must hold arrays, one for each batch. Put it in [ ].`,
        );
      }
      builder.add(records);
    }
    this.#queue.splice(0, count);
    this.#allowance -= count;
    // The batch waits for the append, and fails if it does.
    if (builder.bytes > 0) void received.append(builder.build());
    return false;
  }

  msUntilMore(): number | undefined {
    return this.#allowance > 0 && this.#queue.length > 0 ? 0 : undefined;
  }

  stop(): void {
    this.#allowance = 0;
  }
}
