import type { Pull, Subscriber } from 'zeromq';
import { lazily } from '../../base/lazy.js';
import { checkOptions, expecting, flagSchema, functionSchema, oneOf } from '../../base/options.js';
import { type OnBadRecord, onBadRecordSchema } from '../../engine/bad-records.js';
import type { Link } from '../../engine/receivers/link.js';
import { LinkedReceiver } from '../../engine/receivers/linked-receiver.js';
import { RESTART_BACKOFF } from '../../engine/receivers/receiver-source.js';
import { MillpondError, messageOf, systemCode } from '../../errors.js';
import { type Decoder, decoderOr } from '../remote/decoder.js';
import { refusedBy, unreachable } from '../remote/errors.js';
import { secretObjectSchema } from '../remote/options.js';

const zeromq = lazily<typeof import('zeromq')>('zeromq', { of: 'ZeroMqReceiver' });

/** A wait for a message can be ended only by closing the socket, which would drop its queue. So the waits are short. */
const RECEIVE_MS_MAX = 100;

/** What a `decoder` is told of a ZeroMQ message, beside its body. */
export interface ZeroMqDetails {
  /** All the message's frames. The body is the last. */
  readonly frames: readonly Buffer[];
}

/** The options of `ZeroMqReceiver`. */
export interface ZeroMqReceiverOptions<T = string> {
  /** As `tcp://host:5555` or `ipc://path`. */
  readonly url: string;
  /** `'pull'` by default, or `'sub'` if there are `topics`. */
  readonly type?: 'pull' | 'sub';
  /** Listen at `url`, and let the senders connect. */
  readonly bind?: boolean;
  /** For `'sub'`: the prefixes to take. All by default. */
  readonly topics?: readonly string[];
  /** UTF-8 by default. */
  readonly decoder?: Decoder<T, ZeroMqDetails>;
  /** `'skip'` by default, with a warning: the message cannot be read again. */
  readonly onBadRecord?: OnBadRecord;
  /** Options of the client's socket, such as `curveServerKey`, `plainUsername` or `receiveHighWaterMark`. */
  readonly socketOptions?: Readonly<Record<string, string | number | boolean>>;
}

const shape = {
  url: expecting<string>(
    'a URL such as tcp://localhost:5555',
    (value) => typeof value === 'string' && /^\w+:\/\/./.test(value),
  ),
  type: oneOf('pull', 'sub').optional(),
  bind: flagSchema.default(false),
  topics: expecting<readonly string[]>(
    'an array of one or more strings',
    (topics) => Array.isArray(topics) && topics.length > 0 && topics.every((topic) => typeof topic === 'string'),
  ).optional(),
  decoder: functionSchema.optional(),
  onBadRecord: onBadRecordSchema.default('skip'),
  socketOptions: secretObjectSchema,
};

/** Reads a PULL or SUB socket. ZeroMQ has no acknowledgement, so a message is safe once it is logged. */
export class ZeroMqReceiver<T = string> extends LinkedReceiver<T> {
  readonly #url: string;
  readonly #binds: boolean;
  /** `undefined` for PULL. */
  readonly #topics: readonly string[] | undefined;
  readonly #settings: object;
  readonly #decoder: Decoder<T, ZeroMqDetails>;

  constructor(options: ZeroMqReceiverOptions<T>) {
    const { url, type, bind, topics, socketOptions, onBadRecord } = checkOptions('ZeroMqReceiver', shape, options);
    if (topics && type === 'pull') {
      throw new MillpondError(
        'INVALID_ARGUMENT',
        "The option topics of ZeroMqReceiver is for { type: 'sub' }. Leave it out.",
      );
    }
    super(`the ZeroMQ socket at ${url}`, onBadRecord);
    zeromq();
    this.#url = url;
    this.#binds = bind;
    this.#topics = topics ?? (type === 'sub' ? [''] : undefined);
    // ZeroMQ connects again by itself, which keeps the messages in its queue.
    const retries = { reconnectInterval: RESTART_BACKOFF.firstMs, reconnectMaxInterval: RESTART_BACKOFF.maxMs };
    this.#settings = { ...retries, tcpKeepalive: 1, ...socketOptions, receiveTimeout: RECEIVE_MS_MAX, linger: 0 };
    this.#decoder = decoderOr(options.decoder);
  }

  /** @internal */
  protected async receive(link: Link<T>): Promise<void> {
    const socket = this.#topics ? new (zeromq().Subscriber)() : new (zeromq().Pull)();
    let failure: unknown;
    // After a failed handshake ZeroMQ does not connect again. A stranger's is no reason to close a bound socket.
    const onHandshakeError = (error: unknown): void => {
      if (this.#binds) this.reportError('a sender was turned away', error);
      else failure ??= error;
    };
    try {
      const { events } = socket;
      let hasShaken = false;
      events.on('handshake', () => {
        hasShaken = link.isEstablished = true;
      });
      // This is all that shows of a sender of the wrong kind.
      events.on('disconnect', () => {
        if (!hasShaken && !this.#binds) failure ??= this.#mismatch('the sender hung up');
        hasShaken = false;
      });
      events.on('connect:retry', () =>
        this.reportError('it is not connected', unreachable(this.origin, 'no sender answers')),
      );
      events.on('handshake:error:auth', ({ error }) => onHandshakeError(refusedBy(this.origin, error)));
      for (const type of ['handshake:error:protocol', 'handshake:error:other'] as const) {
        events.on(type, ({ error }) => onHandshakeError(this.#mismatch(error)));
      }
      await this.#attach(socket);
      while (!link.signal.aborted && !failure) await this.#takeNext(socket, link);
      // What is in the queue has left its sender for good.
      for (let left = socket.receiveHighWaterMark; left > 0 && socket.readable; left--)
        await this.#takeNext(socket, link);
      if (failure) throw failure;
    } finally {
      socket.close();
    }
  }

  async #attach(socket: Pull | Subscriber): Promise<void> {
    try {
      Object.assign(socket, this.#settings);
      if (this.#topics) (socket as Subscriber).subscribe(...this.#topics);
      await (this.#binds ? socket.bind(this.#url) : socket.connect(this.#url));
    } catch (cause) {
      if (systemCode(cause) === 'EADDRINUSE') throw cause;
      const message = `ZeroMqReceiver cannot use ${this.#url}: ${messageOf(cause)}. Check its url and socketOptions.`;
      throw new MillpondError('INVALID_ARGUMENT', message, { cause });
    }
  }

  async #takeNext(socket: Pull | Subscriber, link: Link<T>): Promise<void> {
    const frames = await socket.receive().catch((error: unknown) => {
      if (systemCode(error) !== 'EAGAIN') throw error;
    });
    if (!frames) return;
    const body = frames.at(-1)!;
    link.take({
      describe: () => `A message from ${this.origin}`,
      raw: body,
      decode: () => this.#decoder(body, { frames }),
    });
    await link.room();
  }

  #mismatch(cause: unknown): MillpondError {
    const message = `The handshake failed: ${messageOf(cause)}. Check that the sender is a ${this.#topics ? 'PUB' : 'PUSH'} socket with the same security.`;
    return new MillpondError('UNAVAILABLE', message, { cause });
  }
}
