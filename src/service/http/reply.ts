import { toTaggedJson } from '../../codec/tagged-json.js';

/** Of plain and of tagged JSON alike. */
export const JSON_TYPE = 'application/json';

/** What a route answers. It becomes a `Response` in one place, of the kind that the server sends quickest. */
export interface Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string | ReadableStream;
}

/** A 200 that no browser caches, or takes for another type. */
export function reply(body: Reply['body'], contentType: string, headers?: Readonly<Record<string, string>>): Reply {
  const usual = { 'content-type': contentType, 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };
  return { status: 200, headers: headers ? { ...usual, ...headers } : usual, body };
}

/** For a reply that holds nothing which JSON lacks. */
export function json(value: unknown): Reply {
  return reply(JSON.stringify(value), JSON_TYPE);
}

/** For a reply that holds users' keys or values. */
export function tagged(value: unknown, headers?: Readonly<Record<string, string>>): Reply {
  return reply(toTaggedJson(value), JSON_TYPE, headers);
}

/** `Kind` is the server's own `Response`, if it has one. */
export function responseOf({ body, status, headers }: Reply, Kind: typeof Response = Response): Response {
  return new Kind(body, { status, headers });
}
