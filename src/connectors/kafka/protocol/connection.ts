import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import * as z from 'zod';
import { expecting } from '../../../base/options.js';
import { MillpondError, systemCode } from '../../../errors.js';

/** A function is asked at each connection, so a secret can be renewed. */
export type KafkaSecret = string | (() => string | Promise<string>);

export type KafkaSasl =
  | {
      readonly mechanism: 'PLAIN' | 'SCRAM-SHA-256' | 'SCRAM-SHA-512';
      readonly username: string;
      readonly password: KafkaSecret;
    }
  | { readonly mechanism: 'OAUTHBEARER'; readonly token: KafkaSecret };

export interface KafkaConnectionOptions {
  /** Some of the cluster's brokers, each as `host:port`. */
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

/** For `checkOptions`, which quotes what it refuses. These may hold secrets, so `clientOptionsOf` checks them. */
export const connectionShape = { brokers: z.unknown(), tls: z.unknown(), sasl: z.unknown() };

export const isTopicName = (value: unknown): value is string =>
  typeof value === 'string' && /^(?!\.\.?$)[\w.-]{1,249}$/.test(value);
export const topicSchema = expecting<string>(
  'the name of a topic: 1 to 249 letters, digits, dots, dashes and underscores',
  isTopicName,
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

/** `owner` is as in "kafkaStream()". */
export function clientOptionsOf(
  owner: string,
  { brokers, tls, sasl }: { brokers?: unknown; tls?: unknown; sasl?: unknown },
): ClientOptions {
  const refuse = (option: string, problem: string): never => {
    throw new MillpondError('INVALID_ARGUMENT', `The option ${option} of ${owner} ${problem}.`);
  };
  const addresses = Array.isArray(brokers) ? brokers.map(parseAddress) : [];
  if (addresses.length === 0 || addresses.includes(undefined)) {
    refuse('brokers', "must be an array of one or more addresses, such as ['localhost:9092']");
  }
  const bootstrapBrokers = addresses as Address[];
  const credentials = saslSchema.optional().safeParse(sasl);
  if (!credentials.success) {
    refuse(
      'sasl',
      "must be { mechanism, username, password } with 'PLAIN', 'SCRAM-SHA-256' or 'SCRAM-SHA-512', or { mechanism: 'OAUTHBEARER', token }, with none of them empty",
    );
  }
  const plain = { clientId: 'millpond', bootstrapBrokers, ...(credentials.data && { sasl: credentials.data }) };
  if (tls === undefined || tls === false) return plain;
  if (tls !== true && (typeof tls !== 'object' || tls === null || Array.isArray(tls))) {
    refuse('tls', 'must be true, or the options of tls.connect(), such as { ca }');
  }
  const secure: ConnectionOptions = tls === true ? {} : { ...(tls as object) };
  try {
    createSecureContext(secure);
  } catch (error) {
    refuse('tls', `cannot be used (${systemCode(error) ?? 'no code'}). Give the text of each PEM file, not its path`);
  }
  // Hosted clusters route by the server's name, which Node sends only when asked to, and which may not be an address.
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

export const topicsSchema = expecting<readonly string[]>(
  "an array of one or more topics' names, of letters, digits, dots, dashes and underscores",
  (value) => Array.isArray(value) && value.length > 0 && value.every(isTopicName),
);
