/** Checks what a request brings. */
import * as z from 'zod';
import { NAME_LENGTH_MAX } from '../../base/limits.js';
import { nameSchema } from '../../base/options.js';
import { preview } from '../../base/text.js';
import { BadJson, fromTaggedJson } from '../../codec/from-tagged-json.js';
import { MillpondError } from '../../errors.js';
import { mediaTypeOf } from '../http/bodies.js';
import { JSON_TYPE } from '../http/reply.js';
import type { Parts } from '../parts.js';
import type { Call } from './route.js';

/** A user's key or value. */
export const taggedSchema = z.unknown().describe('JSON, with what it lacks tagged, as in {"$bigint":"7"}.');
/** The name of a state or a savepoint. */
export const nameField = z
  .string()
  .min(1)
  .max(NAME_LENGTH_MAX)
  .refine((name) => nameSchema.safeParse(name).success, 'it must have no control characters');
/** In a query. */
export const versionField = z
  .string()
  .regex(/^\d{1,15}$/, 'it must be a whole number')
  .transform(Number);

/** `what` names the part of the request, as in "The query". */
export function checked<T>(what: string, schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { path, message } = result.error.issues[0]!;
  const place = path.length > 0 ? ` at ${preview(path.join('.'))}` : '';
  throw new MillpondError(
    'INVALID_ARGUMENT',
    `${what} is wrong${place} (${message.slice(0, 300)}). See /openapi.json.`,
  );
}

/** Reads tagged JSON. `what` names it in the error. */
export function parseTagged(what: string, source: string): unknown {
  try {
    return fromTaggedJson(source);
  } catch (error) {
    throw error instanceof BadJson
      ? new MillpondError('INVALID_ARGUMENT', `${what} ${error.message}. Mend it.`)
      : error;
  }
}

const strictUtf8 = new TextDecoder('utf-8', { fatal: true });

/** A body that must be UTF-8. */
export function textOf(body: Buffer): string {
  try {
    return strictUtf8.decode(body);
  } catch {
    throw new MillpondError('INVALID_ARGUMENT', 'The body is not valid UTF-8. Send it as that.');
  }
}

/** Lends `use` a body of tagged JSON that has passed `schema`. */
export function withJson<T, R>(
  call: Call,
  parts: Parts,
  schema: z.ZodType<T>,
  use: (body: T) => Promise<R>,
): Promise<R> {
  mediaTypeOf(call.req.raw, [JSON_TYPE]);
  return parts.bodies.with(call.req.raw, (body) =>
    use(checked('The body', schema, parseTagged('The body', textOf(body)))),
  );
}
