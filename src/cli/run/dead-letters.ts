import { preview } from '../../base/text.js';
import { toJson } from '../../connectors/outputs/formats.js';
import type { DeadLetter } from '../../engine/failures/dead-letters.js';
import { type ContextFactory, StreamingContext } from '../../streaming-context.js';

/** `--dead-letters`: the same job, with its failed records saved under `prefix`. */
export function withDeadLetters(factory: ContextFactory, prefix: string): ContextFactory {
  return async () => {
    const ssc = await factory();
    // What else a factory may return is refused by its caller.
    if (ssc instanceof StreamingContext && ssc.getState() === 'INITIALIZED') {
      ssc.deadLetters().map(savable).saveAsFiles(prefix, { format: 'jsonl' });
    }
    return ssc;
  };
}

/** A record may have failed just because it is no plain data. */
function savable(letter: DeadLetter): DeadLetter {
  try {
    toJson(letter.record);
    return letter;
  } catch {
    return { ...letter, record: preview(letter.record) };
  }
}
