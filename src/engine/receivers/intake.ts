import { type Deferred, deferred } from '../../base/async.js';
import { KIB } from '../../base/limits.js';
import { type Block, BlockBuilder } from '../../wal/block.js';
import type { SourceHost } from '../source.js';

const BLOCK_BYTES = 256 * KIB;

/** Gathers one source's records into blocks, and holds them back from the log while the backlog is full. */
export class Intake {
  readonly #host: SourceHost;
  readonly #held: { readonly block: Block; readonly logged: Deferred<void> }[] = [];
  #heldBytes = 0;
  #builder: BlockBuilder;
  /** One promise serves all the records of a block. */
  #logged = deferred();
  #isFlushDue = false;
  #backlogBytesMax: number;

  constructor(host: SourceHost) {
    this.#host = host;
    this.#builder = new BlockBuilder(host.name);
    this.#backlogBytesMax = host.backlogBytesMax;
  }

  /** What has been taken and not yet handed to the log. */
  get heldBytes(): number {
    return this.#heldBytes + this.#builder.bytes;
  }

  /** Resolves once the records are durable. It throws, and takes none, if one cannot be stored. */
  add(records: Iterable<unknown>): Promise<void> {
    this.#builder.add(records);
    if (this.#builder.bytes === 0) return Promise.resolve();
    const { promise } = this.#logged;
    if (this.#builder.bytes >= BLOCK_BYTES) {
      this.#seal();
      this.flush();
    } else if (!this.#isFlushDue) {
      this.#isFlushDue = true;
      queueMicrotask(() => {
        this.#isFlushDue = false;
        this.flush();
      });
    }
    return promise;
  }

  /** Hands the log all that there is room for. */
  flush(): void {
    while (this.heldBytes > 0 && this.#host.received.backlogBytes < this.#backlogBytesMax) this.#admit();
  }

  /** A commit has made room. One block may overshoot, so that a receiver which refills it at once starves no other. */
  refill(): void {
    if (this.heldBytes > 0 && this.#host.received.backlogBytes < 2 * this.#backlogBytesMax) this.#admit();
    this.flush();
  }

  /** The job is stopping, so what is held is logged whatever the backlog. */
  liftLimit(): void {
    this.#backlogBytesMax = Number.POSITIVE_INFINITY;
    this.flush();
  }

  #seal(): void {
    this.#held.push({ block: this.#builder.build(), logged: this.#logged });
    this.#heldBytes += this.#builder.bytes;
    this.#builder = new BlockBuilder(this.#host.name);
    this.#logged = deferred();
  }

  #admit(): void {
    if (this.#held.length === 0) this.#seal();
    const { block, logged } = this.#held.shift()!;
    this.#heldBytes -= block.bytes.length;
    this.#host.received.append(block).then(logged.resolve, (error: unknown) => {
      logged.reject(error);
      this.#host.fail(error);
    });
  }
}
