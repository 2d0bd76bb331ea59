import { VALUE_BYTES_MAX } from '../base/limits.js';
import type { Logger } from '../base/logger.js';
import { formatBytes, preview } from '../base/text.js';
import { LARGE_VALUE_BYTES, type StateChanges } from './changes.js';

/** Warns of a value as it passes a quarter, a half and three quarters of the limit. */
export class LargeValues {
  readonly #logger: Logger;
  readonly #quartersTold = new Map<string, number>();

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  note(state: string, { large }: StateChanges): void {
    const quarters = Math.floor((large?.bytes ?? 0) / LARGE_VALUE_BYTES);
    if (!large || quarters <= (this.#quartersTold.get(state) ?? 0)) return;
    this.#quartersTold.set(state, quarters);
    this.#logger.warn(
      { state, bytes: large.bytes },
      `The value of key ${preview(large.key)} in state ${preview(state)} has grown to ${formatBytes(large.bytes)}, and past the limit of ${formatBytes(VALUE_BYTES_MAX)} it will be refused. Trim it, spread it over more keys, or keep its items in a listState or a mapState.`,
    );
  }
}
