import { type Deferred, deferred } from '../../base/async.js';
import { KIB, MIB } from '../../base/limits.js';
import { type Block, BlockBuilder } from '../../wal/block.js';
import type { SourceHost } from '../source.js';

const BLOCK_BYTES = 256 * KIB;
/** How much may be on its way to the log before `room` asks for a wait, so that reading and syncing overlap. */
const UNLOGGED_BYTES_MAX = 2 * MIB;

/** Gathers one source's records into blocks, and holds them back from the log while the backlog is full. */
export class Intake {
  /** Where a feed resumes. Each block is logged with it, so that a crash keeps both or neither. */
  bookmark: string | undefined;
  readonly #host: SourceHost;
  readonly #held: { readonly block: Block; readonly logged: Deferred<void> }[] = [];
  #heldBytes = 0;
  /** Handed to the log, and not yet durable. */
  #writingBytes = 0;
  #room: Deferred<void> | undefined;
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

  /**
   * Resolves once the records are durable. It throws, and takes none, if one cannot be stored.
   * With `gathers`, what comes during a write makes one block, however many calls bring it.
   */
  add(records: Iterable<unknown>, gathers = false): Promise<void> {
    this.#builder.add(records);
    if (this.#builder.bytes === 0) return Promise.resolve();
    const { promise } = this.#logged;
    if (this.#builder.bytes >= BLOCK_BYTES) {
      this.#seal();
      this.flush();
    } else if (!this.#isFlushDue && !(gathers && this.#writingBytes > 0)) {
      this.#isFlushDue = true;
      queueMicrotask(() => {
        this.#isFlushDue = false;
        this.flush();
      });
    }
    return promise;
  }

  /** A promise while too much is not yet durable. It never rejects. */
  room(): Promise<void> | undefined {
    if (this.#hasRoom) return undefined;
    this.#room ??= deferred();
    return this.#room.promise;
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

  get #hasRoom(): boolean {
    return this.heldBytes + this.#writingBytes < UNLOGGED_BYTES_MAX;
  }

  #seal(): void {
    const block = this.#builder.build();
    const receipt = this.bookmark === undefined ? undefined : { key: this.bookmark, time: this.#host.clock.now() };
    this.#held.push({ block: receipt ? { ...block, receipt } : block, logged: this.#logged });
    this.#heldBytes += this.#builder.bytes;
    this.#builder = new BlockBuilder(this.#host.name);
    this.#logged = deferred();
  }

  #admit(): void {
    if (this.#held.length === 0) this.#seal();
    const { block, logged } = this.#held.shift()!;
    this.#heldBytes -= block.bytes.length;
    this.#writingBytes += block.bytes.length;
    this.#host.received.append(block).then(
      () => {
        logged.resolve();
        this.#written(block);
      },
      (error: unknown) => {
        logged.reject(error);
        this.#host.fail(error);
        this.#written(block);
      },
    );
  }

  #written(block: Block): void {
    this.#writingBytes -= block.bytes.length;
    if (this.#writingBytes === 0) this.flush();
    if (!this.#hasRoom) return;
    this.#room?.resolve();
    this.#room = undefined;
  }
}
