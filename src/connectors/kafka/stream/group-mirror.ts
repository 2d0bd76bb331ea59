import { messageOf } from '../../../errors.js';
import { type Patience, patiently } from '../../remote/patience.js';
import type { Brokers } from '../protocol/brokers.js';
import { Coordinator, commitOffsets } from '../protocol/coordinator.js';
import { kafkaCodes } from '../protocol/errors.js';
import { keyOf, type Position } from '../protocol/partitions.js';

/** New brokers take a moment to make the topic that holds groups' offsets. */
const RETRY_MS = 5000;

type Offsets = readonly Position[];

/** Copies committed offsets to a consumer group, beside the batches. Nothing depends on it but lag monitors. */
export class GroupMirror {
  /** Resolves when all that was offered has been sent, or given up. */
  settled: Promise<void> = Promise.resolve();
  readonly #coordinator: Coordinator;
  readonly #groupId: string;
  readonly #patience: Patience;
  readonly #warn: (message: string) => void;
  #waiting: Offsets | undefined;
  #sent = '';

  constructor(brokers: Brokers, groupId: string, patience: Patience, warn: (message: string) => void) {
    this.#coordinator = new Coordinator(brokers, 'group', groupId);
    patience.signal.addEventListener('abort', () => this.#coordinator.close());
    this.#groupId = groupId;
    this.#patience = patience;
    this.#warn = warn;
  }

  /** Replaces any offer that still waits. What fails is made up for by the next. */
  offer(offsets: Offsets): void {
    if (!this.#waiting) this.settled = this.settled.then(() => this.#send());
    this.#waiting = offsets;
  }

  async #send(): Promise<void> {
    const offsets = this.#waiting!;
    this.#waiting = undefined;
    const text = offsets.map((one) => `${keyOf(one)}@${one.offset}`).join();
    if (text === this.#sent) return;
    try {
      await patiently(RETRY_MS, this.#patience, () => commitOffsets(this.#coordinator, this.#groupId, offsets));
      this.#sent = text;
    } catch (error) {
      if (this.#patience.signal.aborted) return;
      const reason = kafkaCodes(error).includes('UNKNOWN_MEMBER_ID')
        ? 'it has members. Give this job a groupId that no consumer uses'
        : messageOf(error);
      this.#warn(`The job goes on, but its offsets are not copied to the group ${this.#groupId}: ${reason}.`);
    }
  }
}
