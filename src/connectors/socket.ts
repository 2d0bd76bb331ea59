import { connect, type Socket } from 'node:net';
import { handleBadRecord, type OnBadRecord } from '../engine/bad-records.js';
import type { SourceOptions } from '../engine/context.js';
import { Receiver } from '../engine/receivers/receiver.js';
import { ReceiverSource } from '../engine/receivers/receiver-source.js';
import type { SourceHost } from '../engine/source.js';
import { MillpondError } from '../errors.js';
import { type BadLine, codeOf, LineReader } from './line-reader.js';

/** How many reads may wait for the log, so that reading and syncing overlap. Past that, TCP slows the sender. */
const READS_IN_FLIGHT_MAX = 32;
/** Finds a peer that has vanished without closing. */
const KEEP_ALIVE_MS = 30_000;

export interface SocketOptions extends SourceOptions {
  /** For a line that is not UTF-8 or is too long. `'skip'` by default, with a warning: it cannot be read again. */
  readonly onBadRecord?: OnBadRecord;
}

/** `socketTextStream`: a receiver, and the job's policy for the lines that it cannot read. */
export class SocketSource extends ReceiverSource {
  readonly #receiver: SocketReceiver;
  readonly #policy: OnBadRecord;

  constructor(host: string, port: number, policy: OnBadRecord) {
    const receiver = new SocketReceiver(host, port);
    super(receiver);
    this.#receiver = receiver;
    this.#policy = policy;
  }

  override open(host: SourceHost): void {
    super.open(host);
    this.#receiver.onBadLine = (address, bad) => {
      const message = `Line ${bad.line} from ${address} ${bad.problem}. Mend the sender.`;
      const error = new MillpondError(codeOf(bad), message);
      try {
        handleBadRecord(this.#policy, { step: host.name, error, record: bad.text, line: bad.line }, host.counters);
        if (this.#policy === 'skip') this.report('skipped a line', error);
      } catch (failure) {
        host.fail(failure);
      }
    };
  }
}

/** A TCP client that stores each line, and connects again whenever the connection ends. */
class SocketReceiver extends Receiver<string> {
  onBadLine!: (address: string, bad: BadLine) => void;
  readonly #host: string;
  readonly #port: number;
  #socket: Socket | undefined;

  constructor(host: string, port: number) {
    super();
    this.#host = host;
    this.#port = port;
  }

  onStart(): void {
    const address = `${this.#host}:${this.#port}`;
    const socket = connect({
      host: this.#host,
      port: this.#port,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_MS,
    });
    const reader = new LineReader((bad) => this.onBadLine(address, bad));
    let inFlight = 0;
    const logged = (): void => {
      if (--inFlight < READS_IN_FLIGHT_MAX) socket.resume();
    };
    socket.on('data', (chunk: Buffer) => {
      const lines = reader.push(chunk);
      if (lines.length === 0) return;
      if (++inFlight >= READS_IN_FLIGHT_MAX) socket.pause();
      this.storeAll(lines).then(logged, logged);
    });
    socket.on('end', () => {
      // Only an orderly close ends the last line. After an error it may be half of one.
      void this.storeAll(reader.end());
      this.restart(`${address} closed the connection`);
    });
    socket.on('error', (error) => this.restart(`the connection to ${address} failed`, error));
    this.#socket = socket;
  }

  onStop(): void {
    // A paused socket may hold lines that it has already taken from the sender. `read` emits them as data.
    while (this.#socket?.readableLength && this.#socket.read() !== null);
    this.#socket?.destroy();
  }
}
