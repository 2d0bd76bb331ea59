import { MillpondError } from '../../errors.js';

/** The given token, or else the environment's. No message quotes it. */
export function checkToken(token: unknown = process.env.MILLPOND_TOKEN || undefined): string | undefined {
  if (token === undefined || (typeof token === 'string' && /^[\x21-\x7e]+$/.test(token))) return token;
  throw new MillpondError(
    'INVALID_ARGUMENT',
    'The token (MILLPOND_TOKEN) must be printable ASCII without spaces. Make one with `openssl rand -hex 32`.',
  );
}
