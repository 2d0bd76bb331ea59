import { connect, type Socket } from 'node:net';
import { Receiver } from '../engine/receivers/receiver.js';
import { MillpondError } from '../errors.js';
import { type BadLine, LineReader } from './line-reader.js';

/** How many reads may wait for the log, so that reading and syncing overlap. Past that, TCP slows the sender. */
const READS_IN_FLIGHT_MAX = 32;
/** Finds a peer that has vanished without closing. */
const KEEP_ALIVE_MS = 30_000;

/** `socketTextStream`: a TCP client that stores each line, and connects again whenever the connection ends. */
export class SocketReceiver extends Receiver<string> {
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
    const reader = new LineReader((bad) => this.#skip(address, bad));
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

  #skip(address: string, { line, problem, code }: BadLine): void {
    const error = new MillpondError(code, `Line ${line} from ${address} ${problem}. Mend the sender.`);
    this.reportError('skipped a line', error);
  }
}
