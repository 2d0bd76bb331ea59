import { unescape as decodePercents } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { MillpondError, messageOf } from '../../errors.js';
import { refuseNativeHdfs } from '../../storage/webhdfs/address.js';

/** Where files are read or saved. */
export interface FileAddress {
  readonly kind: 'disk' | 's3' | 'webhdfs';
  /** A path on disk, and otherwise a URL whose path is not percent-encoded. */
  readonly text: string;
}

/** `what` names the argument in errors. They leave out the rest of a URL, since it may hold a password. */
export function parseFileAddress(what: string, given: string | URL): FileAddress {
  const text = String(given);
  const [, scheme, slashes] = /^([a-z][a-z0-9+.-]+):(\/\/?)/.exec(text.toLowerCase()) ?? [];
  if (scheme === undefined) return { kind: 'disk', text };
  if (scheme === 'file' && slashes === '//') return { kind: 'disk', text: pathOf(what, text) };
  // In a string, only a file:// path is percent-encoded. In a `URL`, every path is.
  const plain = given instanceof URL ? text.replace(/^[^?]*/, (start) => decodePercents(start)) : text;
  if (scheme === 's3' || scheme === 's3a') return { kind: 's3', text: plain };
  if (scheme === 'webhdfs') return { kind: 'webhdfs', text: plain };
  refuseNativeHdfs(scheme);
  throw new MillpondError(
    'INVALID_ARGUMENT',
    `${what} starts with ${scheme}:${slashes}, which is not supported. Give a path, or a file://, s3:// or webhdfs:// URL.`,
  );
}

function pathOf(what: string, url: string): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    const message = `${what} needs an absolute path after file://, as in file:///var/data (${messageOf(error)}).`;
    throw new MillpondError('INVALID_ARGUMENT', message);
  }
}
