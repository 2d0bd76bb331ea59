import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Context } from 'hono';
import * as z from 'zod';
import { NAME_LENGTH_MAX } from '../../base/limits.js';
import { nameSchema } from '../../base/options.js';
import { preview } from '../../base/text.js';
import { BadJson, fromTaggedJson } from '../../codec/from-tagged-json.js';
import { toTaggedJson } from '../../codec/tagged-json.js';
import { MillpondError } from '../../errors.js';
import { mediaTypeOf } from '../http/bodies.js';
import { type LongReply, longReply } from '../http/long-reply.js';
import { headersOf } from '../http/problem.js';
import type { Parts } from '../parts.js';

/** What `@hono/node-server` passes beside a request. Other servers pass nothing, or something else. */
export interface NodeBindings {
  readonly incoming?: IncomingMessage;
  readonly outgoing?: ServerResponse;
}
export type Call = Context<{ Bindings: NodeBindings }>;

/** One route. Its schemas check the request, and also make the OpenAPI document. */
export interface Route<Query extends z.ZodObject = z.ZodObject> {
  readonly method: 'get' | 'post' | 'delete';
  readonly path: string;
  readonly summary: string;
  /** It holds no data, and so needs no token. */
  readonly isPublic?: boolean;
  readonly query?: Query;
  readonly headers?: z.ZodObject;
  /** By media type. */
  readonly body?: Readonly<Record<string, z.ZodType>>;
  /** The schema of a JSON reply, or else the reply's media type. */
  readonly reply: z.ZodType | string;
  /** By status, beyond those that any route may give. */
  readonly refusals?: Readonly<Record<number, string>>;
  handle(call: Call, parts: Parts, query: z.output<Query>): Response | Promise<Response>;
}

export function route<Query extends z.ZodObject>(definition: Route<Query>): Route {
  return definition;
}

export const JSON_TYPE = 'application/json';
export const taggedSchema = z.unknown().describe('JSON, with what it lacks tagged, as in {"$bigint":"7"}.');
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

export function text(body: string, contentType: string): Response {
  return new Response(body, { headers: headersOf(contentType) });
}

export function json(value: unknown): Response {
  return text(JSON.stringify(value), JSON_TYPE);
}

/** For a reply that holds users' keys or values. */
export function tagged(value: unknown): Response {
  return text(toTaggedJson(value), JSON_TYPE);
}

export function streamed(
  call: Call,
  parts: Parts,
  reply: Pick<LongReply, 'contentType' | 'places' | 'parts'>,
): Promise<Response> {
  // Nobody would read or cancel the body of a reply to HEAD.
  if (call.req.raw.method === 'HEAD') return Promise.resolve(text('', reply.contentType));
  const hangUp = (): unknown => call.env?.outgoing?.destroy?.();
  return longReply({ ...reply, stallMsMax: parts.clientMsMax, closing: parts.closing, hangUp });
}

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
