import { checkArgument, expecting, hasMethods } from '../../base/options.js';
import { parseFileAddress } from '../files/address.js';
import { diskOutput } from './disk-output.js';
import { s3Output, webHdfsOutput } from './object-output.js';
import type { Place } from './place.js';

const prefixSchema = expecting<string | URL | Place>(
  'a path, a file://, s3:// or webhdfs:// URL, diskOutput() or s3Output()',
  (value) => typeof value === 'string' || value instanceof URL || hasMethods(value, 'open'),
);

/** `what` names the argument in errors. */
export function resolvePlace(what: string, prefix: unknown): Place {
  const given = checkArgument(what, prefixSchema, prefix);
  if (typeof given === 'object' && !(given instanceof URL)) return given;
  const { kind, text } = parseFileAddress(what, given);
  return { disk: diskOutput, s3: s3Output, webhdfs: webHdfsOutput }[kind](text) as Place;
}
