/** What the connectors that talk to a server share. */
import type * as z from 'zod';
import { sleep, systemClock } from '../base/clock.js';
import { expecting, secret } from '../base/options.js';
import { UTF8 } from './encodings.js';

export const CONNECT_MS_MAX = 15_000;
/** How long a server gets to take its leave. It is well within what `onStop` gets. */
const GOODBYE_MS_MAX = 3000;

/** Turns a message's bytes into a record. If it throws, the message follows `onBadRecord`. */
export type Decoder<T, Details> = (body: Buffer, details: Details) => T;

/** The options of `tls.connect` that a client needs. */
export interface TlsOptions {
  readonly ca?: string | Buffer | (string | Buffer)[];
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
  readonly passphrase?: string;
  readonly servername?: string;
  readonly rejectUnauthorized?: boolean;
}

export const secretObjectSchema = secret(
  expecting<object>('an object', (value) => typeof value === 'object' && value !== null).optional(),
);

export const onDataLossSchema = expecting<'fail' | 'skip'>(
  "'fail' or 'skip'",
  (value) => value === 'fail' || value === 'skip',
).default('fail');

export function urlSchema(...schemes: string[]): z.ZodType<string | URL> {
  const expected = `a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}, with any password percent-encoded`;
  return secret(
    expecting(expected, (value) => {
      try {
        const { protocol, host, username, password, pathname, search, hash } = new URL(String(value));
        decodeURIComponent(username + password);
        // With a bare slash in it, a password would pass for the host, which messages show.
        const hasStrayPassword = !protocol.startsWith('http') && (pathname + search + hash).includes('@');
        return schemes.includes(protocol.slice(0, -1)) && host !== '' && !hasStrayPassword;
      } catch {
        return false;
      }
    }),
  );
}

function decodeText(body: Buffer): string {
  const text = UTF8.decode(body);
  if (text === undefined) throw new Error('it is not valid UTF-8, so it needs a decoder');
  return text;
}

/** The caller's decoder, or else UTF-8, which is what `T` is by default. */
export function decoderOr<T, Details>(decoder: Decoder<T, Details> | undefined): Decoder<T, Details> {
  return decoder ?? ((body) => decodeText(body) as T);
}

/** Waits for an orderly close, but not for a server that has gone. It never rejects. */
export async function sayGoodbye(close: () => Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([close().catch(() => {}), sleep(systemClock, GOODBYE_MS_MAX, timer.signal)]);
  timer.abort();
}
