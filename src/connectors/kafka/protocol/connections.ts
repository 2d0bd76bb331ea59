import type { Connection } from '@platformatic/kafka';
import { MillpondError } from '../../../errors.js';
import { kafkaClient } from './client.js';
import { type Address, addressText, type ClientOptions } from './client-options.js';
import { kafkaError } from './errors.js';

const CONNECT_MS_MAX = 10_000;
const REQUEST_MS_MAX = 30_000;

export type Send<T> = (connection: Connection) => Promise<T>;

interface Opened {
  readonly connection: Connection;
  readonly connected: Promise<void>;
  /** What ended it. Its requests are only told that it has closed. */
  failure?: Error;
}

/** One connection to each broker, made on demand, and made anew after a failure. */
export class Connections {
  readonly #options: ClientOptions;
  readonly #opened = new Map<string, Opened>();
  #isClosed = false;

  constructor(options: ClientOptions) {
    this.#options = options;
  }

  /** `doing` is as for `kafkaError`. */
  async ask<T>(address: Address, doing: string, send: Send<T>): Promise<T> {
    if (this.#isClosed) throw new MillpondError('CLOSED', 'The connections to Kafka are closed. Start the job again.');
    const key = addressText(address);
    const opened = this.#opened.get(key) ?? this.#open(key, address);
    try {
      await opened.connected;
      // The client lets a request into the midst of renewing a SASL session, for which the broker ends the session.
      if (opened.connection.status === 'reauthenticating') await opened.connection.ready();
      return await send(opened.connection);
    } catch (error) {
      this.#drop(key, opened);
      throw kafkaError(this.#options, doing, opened.failure ?? error);
    }
  }

  /** At once: what is in flight rejects. */
  close(): void {
    this.#isClosed = true;
    for (const [key, opened] of this.#opened) this.#drop(key, opened);
  }

  #open(key: string, { host, port }: Address): Opened {
    const { clientId, bootstrapBrokers: _, ...security } = this.#options;
    const limits = { connectTimeout: CONNECT_MS_MAX, requestTimeout: REQUEST_MS_MAX };
    const connection = new (kafkaClient().Connection)(clientId, { ...security, ...limits });
    const connected = new Promise<void>((resolve, reject) => {
      // Without a listener that stays, a second error would end the process.
      connection.on('error', (error) => {
        if (this.#opened.get(key) === opened) opened.failure = error;
        this.#drop(key, opened);
      });
      connection.on('close', () => this.#drop(key, opened));
      connection.connect(host, port, (error) => (error ? reject(error) : resolve()));
    });
    const opened: Opened = { connection, connected };
    this.#opened.set(key, opened);
    return opened;
  }

  #drop(key: string, opened: Opened): void {
    if (this.#opened.get(key) !== opened) return;
    this.#opened.delete(key);
    // The error ends an attempt to connect, which the client would otherwise wait out.
    opened.connection.socket?.destroy(new Error('the connection was given up'));
    opened.connection.close(() => {});
  }
}
