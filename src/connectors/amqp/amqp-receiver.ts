import type { ConnectionOptions } from 'node:tls';
import type { Channel, ChannelModel, ConsumeMessage } from 'amqplib';
import { lazily } from '../../base/lazy.js';
import { checkOptions, expecting, functionSchema, wholeNumber } from '../../base/options.js';
import { preview } from '../../base/text.js';
import { type OnBadRecord, onBadRecordSchema } from '../../engine/bad-records.js';
import type { Link } from '../../engine/receivers/link.js';
import { LinkedReceiver } from '../../engine/receivers/linked-receiver.js';
import { messageOf } from '../../errors.js';
import { type Decoder, decoderOr } from '../remote/decoder.js';
import { missingOn, refusedBy, unreachable } from '../remote/errors.js';
import { checkTlsIsUsed, secretObjectSchema, urlSchema } from '../remote/options.js';
import { CONNECT_MS_MAX, sayGoodbye } from '../remote/timeouts.js';

const amqplib = lazily<typeof import('amqplib')>('amqplib', { of: 'AmqpReceiver' });

/** What a `decoder` is told of an AMQP message, beside its body. */
export interface AmqpDetails {
  readonly exchange: string;
  readonly routingKey: string;
  /** True if the job may have had this message before. */
  readonly redelivered: boolean;
  readonly messageId: string | undefined;
  readonly contentType: string | undefined;
  readonly headers: Readonly<Record<string, unknown>>;
}

/** The options of `AmqpReceiver`. */
export interface AmqpReceiverOptions<T = string> {
  /** As `amqp://user:password@host:5672/vhost`, or `amqps://`. */
  readonly url: string | URL;
  /** It must exist. */
  readonly queue: string;
  /** How many messages may await their acknowledgement, and so be in memory or come twice. 1,000 by default. */
  readonly prefetch?: number;
  /** UTF-8 by default. */
  readonly decoder?: Decoder<T, AmqpDetails>;
  /** `'fail'` by default, which leaves the message in the queue. A skipped one goes to any dead-letter exchange. */
  readonly onBadRecord?: OnBadRecord;
  /** Passed to `tls.connect`: `ca`, `cert`, `key` and so on. The `url` must be a secure one. */
  readonly tls?: ConnectionOptions;
}

const shape = {
  url: urlSchema('amqp', 'amqps'),
  queue: expecting<string>(
    'a name of 1 to 255 bytes',
    (name) => typeof name === 'string' && !!name && Buffer.byteLength(name) < 256,
  ),
  prefetch: wholeNumber('a whole number from 1 to 65535', 1, 65_535).default(1000),
  decoder: functionSchema.optional(),
  onBadRecord: onBadRecordSchema.default('fail'),
  tls: secretObjectSchema,
};

/** Consumes a RabbitMQ queue, at least once. Acknowledgements wait for the log, so `prefetch` is the back-pressure. */
export class AmqpReceiver<T = string> extends LinkedReceiver<T> {
  readonly #url: string;
  readonly #queue: string;
  readonly #prefetch: number;
  readonly #tls: object | undefined;
  readonly #decoder: Decoder<T, AmqpDetails>;

  constructor(options: AmqpReceiverOptions<T>) {
    const { url, queue, prefetch, tls, onBadRecord } = checkOptions('AmqpReceiver', shape, options);
    checkTlsIsUsed('AmqpReceiver', url, tls, 'amqps');
    super(`the AMQP broker at ${new URL(url).host}`, onBadRecord);
    amqplib();
    this.#url = String(url);
    this.#queue = queue;
    this.#prefetch = prefetch;
    this.#tls = tls;
    this.#decoder = decoderOr(options.decoder);
  }

  /** @internal */
  protected async receive(link: Link<T>): Promise<void> {
    const socket = new AbortController();
    const { end } = link;
    let connection: ChannelModel | undefined;
    let channel: Channel | undefined;
    const onMessage = (message: ConsumeMessage | null): void => {
      if (message) this.#take(message, channel!, link);
      else end(new Error('the broker cancelled the consumer, as it does when the queue is deleted'));
    };
    const consume = async (): Promise<void> => {
      connection = await this.#connect(socket.signal);
      connection.on('error', end).on('close', end);
      channel = await connection.createChannel();
      channel.on('error', end);
      await channel.prefetch(this.#prefetch);
      await channel.consume(this.#queue, onMessage);
      link.isEstablished = true;
    };
    consume().catch(end);
    try {
      await link.ended;
    } catch (error) {
      throw this.#explain(error);
    } finally {
      await link.settled();
      // The channel first, or the connection's close could overtake its acknowledgements.
      await sayGoodbye(async () => channel?.close());
      await sayGoodbye(async () => connection?.close());
      socket.abort();
    }
  }

  async #connect(signal: AbortSignal): Promise<ChannelModel> {
    try {
      const settings = { ...this.#tls, signal, timeout: CONNECT_MS_MAX, noDelay: true };
      return await amqplib().connect(this.#url, settings);
    } catch (error) {
      const message = messageOf(error);
      if (message.includes('ACCESS-REFUSED')) throw refusedBy(this.origin, error);
      // The client keeps the broker's reason to itself.
      if (!message.startsWith('Expected ConnectionOpenOk')) throw unreachable(this.origin, error);
      throw refusedBy(this.origin, new Error('the virtual host is missing or closed to this user', { cause: error }));
    }
  }

  #take(message: ConsumeMessage, channel: Channel, link: Link<T>): void {
    const { content, fields, properties } = message;
    const { exchange, routingKey, redelivered } = fields;
    const { messageId, contentType, headers = {} } = properties;
    link.push({
      describe: () =>
        `${messageId ? `The message ${preview(messageId)}` : 'A message'} in the queue ${preview(this.#queue)}`,
      raw: content,
      decode: () => this.#decoder(content, { exchange, routingKey, redelivered, messageId, contentType, headers }),
      acknowledge: (wasSkipped) => (wasSkipped ? channel.reject(message, false) : channel.ack(message)),
    });
  }

  #explain(error: unknown): unknown {
    const { code } = error as { code?: unknown };
    if (code === 404) return missingOn(this.origin, `queue ${preview(this.#queue)}`, error);
    return code === 403 ? refusedBy(this.origin, error) : error;
  }
}
