import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Context } from 'hono';
import type * as z from 'zod';
import { type LongReply, longReply } from '../http/long-reply.js';
import { type Reply, reply } from '../http/reply.js';
import type { Parts } from '../parts.js';

/** What `@hono/node-server` passes beside a request. Other servers pass nothing, or something else. */
export interface NodeBindings {
  readonly incoming?: IncomingMessage;
  readonly outgoing?: ServerResponse;
  /** From the command's own server, which sends this kind without reading it as a stream. */
  readonly QuickResponse?: typeof Response;
}

/** One request. */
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
  handle(call: Call, parts: Parts, query: z.output<Query>): Reply | Promise<Reply>;
}

/** Types a route's handler by its query. */
export function route<Query extends z.ZodObject>(definition: Route<Query>): Route {
  return definition;
}

/** A reply of any length, made at the client's pace. */
export function streamed(
  call: Call,
  parts: Parts,
  long: Pick<LongReply, 'contentType' | 'places' | 'parts'>,
): Promise<Reply> {
  // Nobody would read or cancel the body of a reply to HEAD.
  if (call.req.raw.method === 'HEAD') return Promise.resolve(reply('', long.contentType));
  const hangUp = (): unknown => call.env?.outgoing?.destroy?.();
  return longReply({ ...long, stallMsMax: parts.clientMsMax, closing: parts.closing, hangUp });
}
