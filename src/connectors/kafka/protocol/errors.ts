import { MillpondError, messageOf, systemCode } from '../../../errors.js';
import { missingOn } from '../../remote/errors.js';
import { kafkaClient } from './client.js';
import { addressText, type ClientOptions } from './client-options.js';

const REFUSED_CERTIFICATE = /CERT|SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)|ALERT_UNKNOWN_CA/;
const REFUSED_CREDENTIALS = ['SASL_AUTHENTICATION_FAILED', 'UNSUPPORTED_SASL_MECHANISM', 'ILLEGAL_SASL_STATE'];
/** The client does not count these as passing, but a fresh look at the brokers settles them. */
const SETTLED_BY_METADATA = ['OFFSET_OUT_OF_RANGE', 'BROKER_NOT_AVAILABLE'];

/** An error and all within it, outermost first. The client nests them in both `cause` and `errors`. */
function within(error: unknown): unknown[] {
  const { cause, errors } = (error ?? {}) as { cause?: unknown; errors?: unknown };
  const inner = [cause, ...(Array.isArray(errors) ? errors : [])].filter((one) => one !== undefined && one !== null);
  return [error, ...inner.flatMap(within)];
}

/** The protocol's names for what went wrong, such as `PRODUCER_FENCED`. */
export function kafkaCodes(error: unknown): string[] {
  return within(error).flatMap((one) => (one as { apiId?: string } | undefined)?.apiId ?? []);
}

export function brokersText({ bootstrapBrokers }: ClientOptions): string {
  return `Kafka at ${bootstrapBrokers.map(addressText).join(', ')}`;
}

export function missingTopic(options: ClientOptions, topic: string, cause?: unknown): MillpondError {
  return missingOn(brokersText(options), `topic '${topic}'`, cause);
}

/** As `kafkaError`, for an error code in a reply. */
export function replyError(options: ClientOptions, doing: string, code: number): MillpondError {
  const { ProtocolError, protocolErrorsCodesById } = kafkaClient();
  return kafkaError(options, doing, new ProtocolError(code in protocolErrorsCodesById ? code : -1));
}

/**
 * What the client threw, for the user. `doing` is as in "read the topic orders". What may pass is `UNAVAILABLE`.
 * Of the rest, what has no code of its own is `SOURCE_FAILED`.
 */
export function kafkaError(options: ClientOptions, doing: string, cause: unknown): MillpondError {
  if (cause instanceof MillpondError) return cause;
  const brokers = brokersText(options);
  const error = (code: MillpondError['code'], message: string) => new MillpondError(code, message, { cause });
  const all = within(cause);
  const codes = kafkaCodes(cause);
  const root = all.at(-1);

  const certificate = all.find((one) => REFUSED_CERTIFICATE.test(systemCode(one) ?? ''));
  if (certificate) {
    return error(
      'ACCESS_DENIED',
      `TLS with ${brokers} failed over a certificate (${systemCode(certificate)}). Give the brokers' authority as tls: { ca }, name each broker as its certificate does, and add cert and key if the brokers ask for them.`,
    );
  }
  const refusal = codes.find((code) => REFUSED_CREDENTIALS.includes(code));
  // A connection that breaks during the exchange is also reported as a failed authentication.
  const isCutOff = systemCode(root) === 'PLT_KFK_NETWORK';
  if (refusal || (!isCutOff && all.some((one) => systemCode(one) === 'PLT_KFK_AUTHENTICATION'))) {
    return error(
      'ACCESS_DENIED',
      `${brokers} refused the credentials for ${options.sasl?.mechanism} (${refusal ?? 'the exchange failed'}). Check the option sasl: its user and secret, and that the broker offers that mechanism on this port.`,
    );
  }
  const denial = codes.find((code) => code.endsWith('AUTHORIZATION_FAILED'));
  if (denial) {
    return error('ACCESS_DENIED', `${brokers} does not let this user ${doing} (${denial}). Grant it in Kafka's ACLs.`);
  }
  const code = codes.at(-1);
  if (code !== undefined) {
    const { canRetry, message } = kafkaClient().protocolErrors[code]!;
    const problem = `${brokers} could not ${doing}: ${messageOf(message)} (${code}).`;
    return canRetry || SETTLED_BY_METADATA.includes(code)
      ? error('UNAVAILABLE', `${problem} If this lasts, see the brokers' logs.`)
      : error('SOURCE_FAILED', `${problem} Mend that, and start again.`);
  }
  const isNetwork = all.some((one) => /^PLT_KFK_(NETWORK|TIMEOUT|UNEXPECTED)/.test(systemCode(one) ?? ''));
  if (!isNetwork) return error('SOURCE_FAILED', `${brokers} could not ${doing}: ${messageOf(root)}. Start again.`);
  const reason = systemCode(root)?.startsWith('ERR_SSL') ? systemCode(root) : messageOf(root);
  const advice = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E\w+UNREACH)$/.test(systemCode(root) ?? '')
    ? 'Check that it runs, the option brokers, and the addresses that the brokers advertise'
    : 'Check that it runs, that it is Kafka 3.1 or later, and that the options tls and sasl are what this port expects';
  return error('UNAVAILABLE', `Cannot reach ${brokers} to ${doing}: ${reason}. ${advice}.`);
}
