/** The options that the connectors which talk to a server share. */

import type * as z from 'zod';
import { delaySchema, expecting, oneOf, secret } from '../../base/options.js';
import { Context } from '../../engine/context.js';
import { MillpondError } from '../../errors.js';

export const secretObjectSchema = secret(
  expecting<object>('an object', (value) => typeof value === 'object' && value !== null).optional(),
);

/** What to do when a server no longer has the records that were next: stop the job, or warn and read on. */
export type OnDataLoss = 'fail' | 'skip';

export const onDataLossSchema = oneOf('fail', 'skip').default('fail');

export const giveUpAfterSchema = delaySchema.default(60_000);

/** A secret, since the options may have been given in its place. */
export const contextSchema = secret(expecting('a StreamingContext', (value) => value instanceof Context));

export function urlSchema(...schemes: string[]): z.ZodType<string | URL> {
  const expected = `a URL that starts with ${listed(schemes)}, with any password percent-encoded`;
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

/** With a plain URL the client would ignore `tls`, and send the password and the messages in the clear. */
export function checkTlsIsUsed(owner: string, url: string | URL, tls: object | undefined, ...secure: string[]): void {
  if (!tls || secure.includes(new URL(url).protocol.slice(0, -1))) return;
  const message = `The option tls of ${owner} needs a url that starts with ${listed(secure)}. Change the url, or leave tls out.`;
  throw new MillpondError('INVALID_ARGUMENT', message);
}

function listed(schemes: readonly string[]): string {
  return schemes.map((scheme) => `${scheme}://`).join(' or ');
}
