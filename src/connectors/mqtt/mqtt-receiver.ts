import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { IClientOptions, IPublishPacket, MqttClient } from 'mqtt';
import { lazily } from '../../base/lazy.js';
import { checkOptions, expecting, functionSchema, nameSchema, secret, textSchema } from '../../base/options.js';
import { preview } from '../../base/text.js';
import { type OnBadRecord, onBadRecordSchema } from '../../engine/bad-records.js';
import type { Link } from '../../engine/receivers/link.js';
import { LinkedReceiver } from '../../engine/receivers/linked-receiver.js';
import { MillpondError } from '../../errors.js';
import { type Decoder, decoderOr } from '../remote/decoder.js';
import { refusedBy, unreachable } from '../remote/errors.js';
import { checkTlsIsUsed, secretObjectSchema, urlSchema } from '../remote/options.js';
import { CONNECT_MS_MAX, sayGoodbye } from '../remote/timeouts.js';

const mqtt = lazily<typeof import('mqtt')>('mqtt', { of: 'MqttReceiver' });

/** CONNACK's codes for a refused client id, a wrong password and a client that is not authorized. */
const REFUSALS: readonly unknown[] = [2, 4, 5];
const SUBSCRIPTION_REFUSED = 128;
/** Given an error, the client reads on and sends no PUBACK. Left to itself, it would take one message for each sync. */
const HOLD_PUBACK = new Error('The acknowledgement waits for the log');

/** What a `decoder` is told of an MQTT message, beside its body. */
export interface MqttDetails {
  readonly topic: string;
  /** True for a topic's stored last message, which the broker sends again at each start of the job. */
  readonly retained: boolean;
  /** True if the job may have had this message before. */
  readonly redelivered: boolean;
}

/** The options of `MqttReceiver`. */
export interface MqttReceiverOptions<T = string> {
  /** As `mqtt://host:1883`, or `mqtts://`, `ws://` or `wss://`. */
  readonly url: string | URL;
  /** They may hold the wildcards `+` and `#`. */
  readonly topics: readonly string[];
  /** Names the session in which the broker keeps messages while the job is down. Give each receiver its own, for good. */
  readonly clientId: string;
  readonly username?: string;
  readonly password?: string;
  /** UTF-8 by default. */
  readonly decoder?: Decoder<T, MqttDetails>;
  /** `'fail'` by default, which leaves the message with the broker. */
  readonly onBadRecord?: OnBadRecord;
  /** Passed to `tls.connect`: `ca`, `cert`, `key` and so on. The `url` must be a secure one. */
  readonly tls?: ConnectionOptions;
}

function isFilter(topic: unknown): boolean {
  return typeof topic === 'string' && topic !== '' && /^((\+|[^/+#\0]*)\/)*([+#]|[^/+#\0]*)$/.test(topic);
}

const shape = {
  url: urlSchema('mqtt', 'mqtts', 'ws', 'wss'),
  topics: expecting<readonly string[]>(
    "an array of one or more topic filters, such as ['sensors/+/heat']",
    (topics) => Array.isArray(topics) && topics.length > 0 && topics.every(isFilter),
  ),
  clientId: nameSchema,
  username: textSchema.optional(),
  password: secret(textSchema.optional()),
  decoder: functionSchema.optional(),
  onBadRecord: onBadRecordSchema.default('fail'),
  tls: secretObjectSchema,
};

/** Subscribes at QoS 1 in a persistent MQTT 3.1.1 session, so that what is published at QoS 1 or 2 comes at least once. */
export class MqttReceiver<T = string> extends LinkedReceiver<T> {
  readonly #url: string;
  readonly #topics: string[];
  readonly #settings: object;
  readonly #decoder: Decoder<T, MqttDetails>;
  #hasSubscribed = false;

  constructor(options: MqttReceiverOptions<T>) {
    const { url, topics, onBadRecord, decoder: _, tls, ...login } = checkOptions('MqttReceiver', shape, options);
    checkTlsIsUsed('MqttReceiver', url, tls, 'mqtts', 'wss');
    super(`the MQTT broker at ${new URL(url).host}`, onBadRecord);
    mqtt();
    this.#url = String(url);
    this.#topics = [...new Set(topics)];
    const session: IClientOptions = { protocolVersion: 4, clean: false, reconnectPeriod: 0, resubscribe: false };
    this.#settings = { ...tls, ...login, ...session, connectTimeout: CONNECT_MS_MAX };
    this.#decoder = decoderOr(options.decoder);
  }

  /** @internal */
  protected async receive(link: Link<T>): Promise<void> {
    const client = mqtt().connect(this.#url, { ...this.#settings });
    const { end } = link;
    let hasConnected = false;
    client.handleMessage = (packet, readOn) => {
      this.#take(packet, client, link);
      const next = (): void => readOn(packet.qos === 1 ? HOLD_PUBACK : undefined);
      void (link.room()?.then(next) ?? next());
    };
    client.on('connect', ({ sessionPresent }) => {
      hasConnected = true;
      (client.stream as Partial<Socket>).setNoDelay?.(true);
      this.#subscribe(client, sessionPresent, link).catch(end);
    });
    client.on('error', (error) => {
      if (hasConnected) return end(error);
      end((REFUSALS.includes((error as { code?: unknown }).code) ? refusedBy : unreachable)(this.origin, error));
    });
    client.on('close', () => end(hasConnected ? undefined : unreachable(this.origin, 'it closed the connection')));
    try {
      await link.ended;
    } finally {
      await link.settled();
      if (client.connected) await sayGoodbye(() => client.endAsync());
      client.end(true).stream.destroy();
    }
  }

  async #subscribe(client: MqttClient, hasSession: boolean, link: Link<T>): Promise<void> {
    if (this.#hasSubscribed && !hasSession) {
      this.reportError(`${this.origin} has lost the session, and with it any messages that waited there`);
    }
    // Subscribing again would bring the retained messages again.
    if (!this.#hasSubscribed || !hasSession) {
      const granted = await client.subscribeAsync(this.#topics, { qos: 1 }).catch((error: unknown) => {
        const topic =
          this.#topics[
            (error as { packet?: { granted?: number[] } }).packet?.granted?.indexOf(SUBSCRIPTION_REFUSED) ?? -1
          ];
        throw topic === undefined ? error : refusedBy(this.origin, `no subscription to ${preview(topic)} is allowed`);
      });
      const weak = granted.find(({ qos }) => qos === 0);
      if (weak) {
        const problem = `Only QoS 0 is granted for ${preview(weak.topic)}, so a crash loses messages. Let the broker grant QoS 1.`;
        this.reportError('its delivery is not assured', new MillpondError('UNSUPPORTED', problem));
      }
    }
    this.#hasSubscribed = link.isEstablished = true;
  }

  #take({ topic, payload, qos, retain, dup, messageId = 0 }: IPublishPacket, client: MqttClient, link: Link<T>): void {
    link.push({
      describe: () => `A message on the topic ${preview(topic)}`,
      raw: payload,
      decode: () => this.#decoder(payload as Buffer, { topic, retained: retain, redelivered: dup }),
      // The client has no call that sends a PUBACK later.
      acknowledge: () => qos === 1 && client.stream.write(Buffer.of(0x40, 2, messageId >> 8, messageId & 0xff)),
    });
  }
}
