import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import * as z from 'zod';
import { expecting, secret } from '../../../base/options.js';
import { MillpondError, systemCode } from '../../../errors.js';

/** A function is asked at each connection, so a secret can be renewed. */
export type KafkaSecret = string | (() => string | Promise<string>);

/** How to log in to the brokers. */
export type KafkaSasl =
  | {
      readonly mechanism: 'PLAIN' | 'SCRAM-SHA-256' | 'SCRAM-SHA-512';
      readonly username: string;
      readonly password: KafkaSecret;
    }
  | { readonly mechanism: 'OAUTHBEARER'; readonly token: KafkaSecret };

/** How to reach Kafka. */
export interface KafkaConnectionOptions {
  /** Some of the brokers, each as `host:port`. */
  readonly brokers: readonly string[];
  /** `true` trusts the system's authorities. An object is passed to `tls.connect`: `ca`, `cert`, `key` and so on. */
  readonly tls?: boolean | ConnectionOptions;
  readonly sasl?: KafkaSasl;
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** Checked, and in the form that the client's `Connection`, `Producer`, `Consumer` and `Admin` take. */
export interface ClientOptions {
  readonly clientId: string;
  readonly bootstrapBrokers: Address[];
  readonly tls?: ConnectionOptions;
  readonly tlsServerName?: boolean;
  readonly sasl?: KafkaSasl;
}

export const isTopicName = (value: unknown): value is string =>
  typeof value === 'string' && /^(?!\.\.?$)[\w.-]{1,249}$/.test(value);
export const topicSchema = expecting<string>(
  'the name of a topic: 1 to 249 letters, digits, dots, dashes and underscores',
  isTopicName,
);
export const topicsSchema = expecting<readonly string[]>(
  "an array of one or more topics' names, of letters, digits, dots, dashes and underscores",
  (value) => Array.isArray(value) && value.length > 0 && value.every(isTopicName),
);

const secretSchema = z.union([z.string().min(1), z.custom<() => string>((value) => typeof value === 'function')]);
const saslSchema = z.union([
  z.strictObject({
    mechanism: z.enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512']),
    username: z.string().min(1),
    password: secretSchema,
  }),
  z.strictObject({ mechanism: z.literal('OAUTHBEARER'), token: secretSchema }),
]);

export const connectionShape = {
  brokers: secret(
    expecting<readonly string[]>(
      "an array of one or more addresses, such as ['localhost:9092']",
      (value) => Array.isArray(value) && value.length > 0 && Array.from(value).every(parseAddress),
    ),
  ),
  tls: secret(
    expecting<boolean | ConnectionOptions>(
      'true, or the options of tls.connect(), such as { ca }',
      (value) => typeof value === 'boolean' || (typeof value === 'object' && value !== null && !Array.isArray(value)),
    ).optional(),
  ),
  sasl: secret(
    expecting<KafkaSasl>(
      "{ mechanism, username, password } with 'PLAIN', 'SCRAM-SHA-256' or 'SCRAM-SHA-512', or { mechanism: 'OAUTHBEARER', token }, with none of them empty",
      (value) => saslSchema.safeParse(value).success,
    ).optional(),
  ),
};

/** From options that have passed `connectionShape`. `owner` is as in "kafkaStream()". */
export function clientOptionsOf(owner: string, { brokers, tls, sasl }: KafkaConnectionOptions): ClientOptions {
  const bootstrapBrokers = brokers.map((broker) => parseAddress(broker)!);
  const plain = { clientId: 'millpond', bootstrapBrokers, ...(sasl && { sasl: { ...sasl } }) };
  if (!tls) return plain;
  const secure: ConnectionOptions = tls === true ? {} : { ...tls };
  try {
    createSecureContext(secure);
  } catch (error) {
    const message = `The option tls of ${owner} cannot be used (${systemCode(error) ?? 'no code'}). Give the text of each PEM file, not its path.`;
    throw new MillpondError('INVALID_ARGUMENT', message);
  }
  // Hosted Kafka routes by the server's name, which Node sends only when asked to, and which may not be an address.
  const tlsServerName = secure.servername === undefined && !bootstrapBrokers.some(({ host }) => isIP(host));
  return { ...plain, tls: secure, tlsServerName };
}

export function addressText({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

function parseAddress(text: unknown): Address | undefined {
  const match = typeof text === 'string' && /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i.exec(text);
  if (!match) return undefined;
  const port = Number(match[3] ?? 9092);
  return port >= 1 && port <= 65_535 ? { host: match[1] ?? match[2]!, port } : undefined;
}
