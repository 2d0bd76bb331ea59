import { unescape as decodePercents } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import { checkArgument, expecting, hasMethods } from '../../base/options.js';
import { MillpondError } from '../../errors.js';
import { refuseNativeHdfs } from '../../storage/webhdfs/address.js';
import { diskOutput } from './disk-output.js';
import { s3Output, webHdfsOutput } from './object-output.js';
import type { Place } from './place.js';

const FORMS = 'a path, a file://, s3:// or webhdfs:// URL, diskOutput() or s3Output()';
const prefixSchema = expecting<string | URL | Place>(
  FORMS,
  (value) => typeof value === 'string' || value instanceof URL || hasMethods(value, 'open'),
);

/** `what` names the argument in errors. */
export function resolvePlace(what: string, prefix: unknown): Place {
  const given = checkArgument(what, prefixSchema, prefix);
  if (typeof given === 'object' && !(given instanceof URL)) return given;
  const text = String(given);
  const scheme = /^([a-z][a-z0-9+.-]+):\//i.exec(text)?.[1]?.toLowerCase();
  if (scheme === undefined) return diskOutput(text) as Place;
  const plain = given instanceof URL ? text.replace(/^[^?]*/, (start) => decodePercents(start)) : text;
  if (scheme === 's3' || scheme === 's3a') return s3Output(plain) as Place;
  if (scheme === 'webhdfs') return webHdfsOutput(plain);
  refuseNativeHdfs(scheme);
  if (/^file:\/\/(localhost)?\//i.test(text)) return diskOutput(fileURLToPath(text)) as Place;
  // The rest of the URL is left out, since it may hold a password.
  throw new MillpondError('INVALID_ARGUMENT', `${what} is a ${scheme}: URL that cannot be written to. Give ${FORMS}.`);
}
