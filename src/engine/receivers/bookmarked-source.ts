import type { KeyedState } from '../../state/keyed-state.js';
import type { Block } from '../../wal/block.js';
import type { SourceHost } from '../source.js';
import { LinkedReceiver } from './linked-receiver.js';
import type { Receiver } from './receiver.js';
import { ReceiverSource } from './receiver-source.js';

/** The kind of state that holds the bookmark, under its one key. */
export const BOOKMARK = 'bookmark';

export function keepsBookmark(receiver: Receiver<unknown>): boolean {
  return receiver instanceof LinkedReceiver && receiver.keepsBookmark;
}

/** Runs a receiver that resumes. Its bookmark is in the log with its block, and in the state once that is used. */
export class BookmarkedSource extends ReceiverSource {
  #state!: KeyedState;

  override open(host: SourceHost): void {
    super.open(host);
    this.#state = host.state!;
    const waiting = host.received.groups.flatMap(({ records }) => records).filter(({ source }) => source === host.name);
    const stored = this.#state.size > 0 ? (this.#state.get(this.#state.open(BOOKMARK)) as string) : undefined;
    this.bookmark = lastBookmark(waiting) ?? stored;
  }

  async took(blocks: readonly Block[]): Promise<void> {
    const bookmark = lastBookmark(blocks);
    if (bookmark !== undefined) this.#state.set(this.#state.open(BOOKMARK), bookmark);
  }
}

function lastBookmark(blocks: readonly Block[]): string | undefined {
  return blocks.findLast(({ receipt }) => receipt)?.receipt?.key;
}
