import { counted } from '../../base/text.js';
import { asBuffer } from '../../codec/bytes.js';
import {
  CHUNK_BYTES,
  type PartitionLag,
  type Push,
  type Source,
  type SourceHost,
  type SourceRead,
} from '../../engine/source.js';
import { hasCode, MillpondError } from '../../errors.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { readBlocks } from '../../wal/block.js';
import type { Partition } from '../broker.js';
import { decodeParcel, type Parcel } from './parcel.js';

/** The kind of an inbox's state: its reader's offset, and `TAKEN`. */
export const INBOX = 'inbox';
const TAKEN = 'taken';

export const inboxName = (receiver: string): string => `hop into ${receiver}`;

/** By sender, the last parcel that was taken. */
type Taken = Map<string, [sequence: number, time: number]>;

export interface InboxParts extends Partition {
  readonly reader: Source;
  readonly skipsLosses: boolean;
  /** All that the senders had been given before this time is in the topic. */
  horizon(): number | undefined;
}

export function takenOf(state: KeyedState): Taken {
  return (state.peek(TAKEN, true)?.[1] as Taken | undefined) ?? new Map();
}

/** The receiving end of a hop: it takes each sender's parcels once, in their order. */
export class Inbox implements Source {
  /** The offset before which no batch will read again, once one has committed. */
  spent: number | undefined;
  readonly #parts: InboxParts;
  readonly #reader: Source;
  #host!: SourceHost;
  #taken!: Taken;

  constructor(parts: InboxParts) {
    this.#parts = parts;
    this.#reader = parts.reader;
  }

  async open(host: SourceHost): Promise<void> {
    this.#host = host;
    this.#taken = takenOf(host.state!);
    await this.#reader.open(host);
  }

  async read(push: Push, bytesMax: number): Promise<SourceRead> {
    // Before the reader looks for the partition's end, which then lies beyond all that was sent by the horizon.
    const horizon = this.#parts.horizon();
    return { ...(await this.#reader.read!(this.#unpacking(push), bytesMax)), horizon };
  }

  replay(push: Push, range: unknown): Promise<void> {
    return this.#reader.replay!(this.#unpacking(push), range);
  }

  committed(): void {
    this.#reader.committed?.();
    this.spent = this.lag()[0]?.committed;
  }

  msUntilMore(): number | undefined {
    return this.#reader.msUntilMore?.();
  }

  lag(): readonly PartitionLag[] {
    return this.#reader.lag!();
  }

  async stop(): Promise<void> {
    await this.#reader.stop?.();
  }

  #unpacking(push: Push): Push {
    const state = this.#host.state!;
    return async (messages) => {
      const blocks = (messages as { value: Buffer | null }[]).flatMap(({ value }) => {
        const parcel = this.#decode(value);
        return parcel && this.#take(parcel)
          ? [{ source: parcel.sender, count: 0, bytes: asBuffer(parcel.records) }]
          : [];
      });
      if (blocks.length > 0) state.set(state.open(TAKEN), this.#taken);
      for (const chunk of readBlocks(blocks, CHUNK_BYTES)) await push(chunk);
    };
  }

  #decode(bytes: Buffer | null): Parcel | undefined {
    try {
      return decodeParcel(this.#parts, bytes);
    } catch (error) {
      if (!hasCode(error, 'SOURCE_FAILED')) throw error;
      this.#onLoss(error.message);
      return undefined;
    }
  }

  /** False for a repeat. */
  #take({ sender, sequence, time }: Parcel): boolean {
    const [last, lastTime] = this.#taken.get(sender) ?? [0, Number.NEGATIVE_INFINITY];
    if (sequence <= last && time <= lastTime) return false;
    const { topic, partition } = this.#parts;
    if (sequence <= last) {
      this.#onLoss(
        `The task ${sender} has gone back to older state, as after a repair, so its records may count twice.`,
      );
    } else if (sequence > last + 1) {
      this.#onLoss(`${topic} partition ${partition} has lost ${counted(sequence - last - 1, 'parcel')} of ${sender}.`);
    }
    // After `reset-time`, a repeat of an earlier parcel has a later time than this one.
    this.#taken.set(sender, [sequence, sequence > last ? Math.max(time, lastTime) : time]);
    return true;
  }

  #onLoss(what: string): void {
    if (!this.#parts.skipsLosses) {
      const advice =
        "The last commit is intact. Restore a savepoint or, to carry on, set onDataLoss: 'skip' on every kafkaStream.";
      throw new MillpondError('SOURCE_FAILED', `${what} ${advice}`);
    }
    this.#host.logger.warn({ source: this.#host.name }, `${what} The job carries on, as onDataLoss says.`);
  }
}
