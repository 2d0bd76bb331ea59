import { MillpondError } from '../../errors.js';
import type { Places } from './places.js';
import { type Reply, reply } from './reply.js';

/** How to make a reply of any length. */
export interface LongReply {
  readonly contentType: string;
  readonly places: Places;
  /** The text. Until its first part, a failure is still a problem document. */
  readonly parts: (signal: AbortSignal) => AsyncGenerator<string>;
  /** How long the client may leave a part untaken. */
  readonly stallMsMax: number;
  /** Passed on to `parts`, as is the client's leaving. */
  readonly closing: AbortSignal;
  /** Closes the client's connection, where the server lets us. */
  readonly hangUp: () => void;
}

/** A reply that is made at its client's pace. A failure or a stalled client breaks it off, so it never looks whole. */
export async function longReply({
  contentType,
  places,
  stallMsMax,
  closing,
  hangUp,
  parts: makeParts,
}: LongReply): Promise<Reply> {
  const giveBack = places.take();
  const stop = new AbortController();
  const abort = (): void => stop.abort();
  closing.addEventListener('abort', abort);
  if (closing.aborted) abort();
  const parts = makeParts(stop.signal);
  let stall: NodeJS.Timeout | undefined;
  let isEnded = false;
  const end = (): void => {
    if (isEnded) return;
    isEnded = true;
    clearTimeout(stall);
    closing.removeEventListener('abort', abort);
    abort();
    parts.return(undefined).then(giveBack, giveBack);
  };
  let first: IteratorResult<string> | undefined = await parts.next().catch((error: unknown) => {
    end();
    throw error;
  });

  const breakOff = (controller: ReadableStreamDefaultController, error: unknown): void => {
    end();
    hangUp();
    controller.error(error);
  };
  const awaitClient = (controller: ReadableStreamDefaultController): void => {
    const stalled = (): void =>
      breakOff(controller, new MillpondError('LIMIT_EXCEEDED', 'The client stopped reading.'));
    stall = setTimeout(stalled, stallMsMax).unref();
  };
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    clearTimeout(stall);
    try {
      const step = first ?? (await parts.next());
      first = undefined;
      if (isEnded) return;
      if (step.done) {
        end();
        controller.close();
      } else {
        awaitClient(controller);
        controller.enqueue(Buffer.from(step.value));
      }
    } catch (error) {
      if (!isEnded) breakOff(controller, error);
    }
  };
  const body = new ReadableStream({ start: awaitClient, pull, cancel: end }, { highWaterMark: 0 });
  return reply(body, contentType);
}
