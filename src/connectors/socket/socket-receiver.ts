import { connect } from 'node:net';
import type { OnBadRecord } from '../../engine/bad-records.js';
import type { SourceOptions } from '../../engine/context.js';
import type { Link } from '../../engine/receivers/link.js';
import { LinkedReceiver } from '../../engine/receivers/linked-receiver.js';
import { badLineFrom, LineReader } from '../text/line-reader.js';

/** Finds a peer that has vanished without closing. */
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelay: 30_000 };

/** The options of `socketTextStream`. */
export interface SocketTextStreamOptions extends SourceOptions {
  /** For a line that is not UTF-8 or is too long. `'skip'` by default, with a warning: it cannot be read again. */
  readonly onBadRecord?: OnBadRecord;
}

/** `socketTextStream`: a TCP client that stores each line. While there is no room, TCP slows the sender. */
export class SocketReceiver extends LinkedReceiver<string> {
  readonly #host: string;
  readonly #port: number;

  constructor(host: string, port: number, policy: OnBadRecord) {
    super(`${host}:${port}`, policy);
    this.#host = host;
    this.#port = port;
  }

  /** @internal */
  protected receive(link: Link<string>): Promise<void> {
    const socket = connect({ host: this.#host, port: this.#port, ...KEEP_ALIVE });
    const reader = new LineReader((bad) => link.skip(badLineFrom(this.origin, bad)));
    const close = (): void => {
      // A paused socket may hold lines that it has already taken from the sender. `read` emits them as data.
      while (socket.readableLength && socket.read() !== null);
      socket.destroy();
    };
    link.onStop(close);
    socket.on('connect', () => {
      link.isEstablished = true;
    });
    socket.on('data', (chunk: Buffer) => {
      link.store(reader.push(chunk));
      const room = link.room();
      if (!room) return;
      socket.pause();
      void room.then(() => socket.resume());
    });
    // Only an orderly close ends the last line. After an error it may be half of one.
    socket.on('end', () => link.store(reader.end()));
    return new Promise<void>((resolve, reject) => socket.on('error', reject).on('close', () => resolve())).finally(
      close,
    );
  }
}
