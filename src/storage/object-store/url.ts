/** What the URLs of all remote stores have in common. */
import { durationSchema } from '../../base/options.js';
import { MillpondError } from '../../errors.js';

export const retryShape = { requestTimeout: durationSchema.optional(), giveUpAfter: durationSchema.optional() };
export const RETRY_DEFAULTS = { requestTimeout: 10_000, giveUpAfter: 60_000 };

export function parseQuery(query: string): Record<string, unknown> {
  const typed = (text: string): unknown => (/^(true|false|[1-9]\d*)$/.test(text) ? JSON.parse(text) : text);
  return Object.fromEntries([...new URLSearchParams(query)].map(([name, text]) => [name, typed(text)]));
}

/** The URL of a folder within the one that `url` names, with the same query. */
export function urlWithin(url: string, path: string): string {
  return String(url).replace(/^[^?]*/, (start) => `${start}/${path}`);
}

/** The parts of a path. `what` names it in the error. */
export function parseFolders(path: string, what: string): string[] {
  const folders = path.split('/').filter(Boolean);
  if (!folders.some((folder) => /^\.\.?$|\p{Cc}/u.test(folder))) return folders;
  throw new MillpondError('INVALID_ARGUMENT', `${what} may not hold "." or ".." as a folder, or a control character.`);
}
