import { createHash, timingSafeEqual } from 'node:crypto';
import { preview } from '../../base/text.js';
import { Refusal } from './problem.js';

/** A name or address, without a port, that only this machine answers to. */
export function isLoopback(host: string): boolean {
  return /^(localhost|(::ffff:)?127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** Equal lengths, so that the comparison's time tells nothing of the token. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Who may ask. */
export class Access {
  readonly #token: Buffer | undefined;
  readonly #hosts: ReadonlySet<string>;

  constructor(token: string | undefined, allowedHosts: readonly string[] = []) {
    this.#token = token === undefined ? undefined : digest(token);
    this.#hosts = new Set(allowedHosts.map((host) => host.toLowerCase()));
  }

  /** Throws unless the request may go on. `isPublic` is for what holds no data. `address` is the one that it came to. */
  check(request: Request, isPublic: boolean, address: string | undefined): void {
    const { headers } = request;
    const host = (headers.get('host') ?? new URL(request.url).host).toLowerCase();
    if (!this.#token) this.#checkLocal(host, address);
    const origin = headers.get('origin');
    const site = headers.get('sec-fetch-site');
    // A link to the dashboard from another site is harmless, since that site cannot see what it opens.
    const isForeignSite = site?.endsWith('-site') && !(isPublic && headers.get('sec-fetch-dest') === 'document');
    if (isForeignSite || (origin !== null && !this.#isOwn(origin, host))) {
      throw new Refusal(
        403,
        'ACCESS_DENIED',
        "A page from another origin may not use this service. Call it from that page's server.",
      );
    }
    if (!this.#token || isPublic) return;
    const given = /^Bearer +(.*)$/i.exec(headers.get('authorization') ?? '')?.[1] ?? '';
    if (timingSafeEqual(digest(given), this.#token)) return;
    throw new Refusal(
      401,
      'ACCESS_DENIED',
      'The token is missing or wrong. Send "Authorization: Bearer TOKEN"; the millpond command takes it from MILLPOND_TOKEN.',
      { 'www-authenticate': 'Bearer' },
    );
  }

  /** A page can point its own name at 127.0.0.1, and is then of the same origin. Only the Host header gives it away. */
  #checkLocal(host: string, address: string | undefined): void {
    const name = host.replace(/:\d*$/, '');
    const isKnown = isLoopback(name) || this.#hosts.has(name);
    if (isKnown && (address === undefined || isLoopback(address))) return;
    throw new Refusal(
      403,
      'ACCESS_DENIED',
      `Without a token the service answers on loopback only, not as ${preview(isKnown ? address : host)}. Use localhost, or start it with MILLPOND_TOKEN set.`,
    );
  }

  #isOwn(origin: string, host: string): boolean {
    if (!URL.canParse(origin)) return false;
    const url = new URL(origin);
    return url.host === host || this.#hosts.has(url.hostname);
  }
}
