import type { Connection } from '@platformatic/kafka';
import { MillpondError } from '../../../errors.js';
import { kafkaClient } from './client.js';
import { type Address, addressText, type ClientOptions } from './connection.js';
import { kafkaError } from './errors.js';

const CONNECT_MS_MAX = 10_000;
const REQUEST_MS_MAX = 30_000;

interface Link {
  readonly connection: Connection;
  readonly connected: Promise<void>;
  /** What ended it. Its requests are only told that it has closed. */
  failure?: Error;
}

/** One connection to each broker, made on demand, and made anew after a failure. */
export class Links {
  readonly #options: ClientOptions;
  readonly #links = new Map<string, Link>();
  #isClosed = false;

  constructor(options: ClientOptions) {
    this.#options = options;
  }

  /** `doing` is as for `kafkaError`. */
  async ask<T>(address: Address, doing: string, send: (connection: Connection) => Promise<T>): Promise<T> {
    if (this.#isClosed) throw new MillpondError('CLOSED', 'The connections to Kafka are closed. Start the job again.');
    const key = addressText(address);
    const link = this.#links.get(key) ?? this.#open(key, address);
    try {
      await link.connected;
      // The client lets a request into the midst of renewing a SASL session, for which the broker ends the session.
      if (link.connection.status === 'reauthenticating') await link.connection.ready();
      return await send(link.connection);
    } catch (error) {
      this.#drop(key, link);
      throw kafkaError(this.#options, doing, link.failure ?? error);
    }
  }

  /** At once: what is in flight rejects. */
  close(): void {
    this.#isClosed = true;
    for (const [key, link] of this.#links) this.#drop(key, link);
  }

  #open(key: string, { host, port }: Address): Link {
    const { clientId, bootstrapBrokers: _, ...security } = this.#options;
    const limits = { connectTimeout: CONNECT_MS_MAX, requestTimeout: REQUEST_MS_MAX };
    const connection = new (kafkaClient().Connection)(clientId, { ...security, ...limits });
    const connected = new Promise<void>((resolve, reject) => {
      // Without a listener that stays, a second error would end the process.
      connection.on('error', (error) => {
        if (this.#links.get(key) === link) link.failure = error;
        this.#drop(key, link);
      });
      connection.on('close', () => this.#drop(key, link));
      connection.connect(host, port, (error) => (error ? reject(error) : resolve()));
    });
    const link: Link = { connection, connected };
    this.#links.set(key, link);
    return link;
  }

  #drop(key: string, link: Link): void {
    if (this.#links.get(key) !== link) return;
    this.#links.delete(key);
    // The error ends an attempt to connect, which the client would otherwise wait out.
    link.connection.socket?.destroy(new Error('the connection was given up'));
    link.connection.close(() => {});
  }
}
