import { Hono } from 'hono';
import * as z from 'zod';
import type { Logger } from '../base/logger.js';
import { preview } from '../base/text.js';
import { asMillpondError, MillpondError } from '../errors.js';
import type { Access } from './http/access.js';
import { problem, Refusal, statusOf } from './http/problem.js';
import { json, type Reply, responseOf } from './http/reply.js';
import type { Parts } from './parts.js';
import * as commits from './routes/commits.js';
import * as dashboard from './routes/dashboard.js';
import * as health from './routes/health.js';
import * as history from './routes/history.js';
import * as ingest from './routes/ingest.js';
import { checked } from './routes/input.js';
import { type Call, type NodeBindings, type Route, route } from './routes/route.js';
import * as states from './routes/states.js';
import * as tasks from './routes/tasks.js';

const ROUTES: readonly Route[] = [
  ...[dashboard, health, ingest, states, commits, history, tasks].flatMap((routes) => Object.values<Route>(routes)),
  route({
    method: 'get',
    path: '/openapi.json',
    summary: 'This document.',
    reply: z.looseObject({}),
    handle: async () => json((await import('./routes/openapi.js')).openApiOf(ROUTES)),
  }),
];

/** Every request takes one way: the check of access, the check of its query, its route, and the count of its status. */
export function createApp(parts: Parts, access: Access, logger: Logger): Hono<{ Bindings: NodeBindings }> {
  const { responses } = parts;
  const answer = async (
    call: Call,
    { isPublic, handle }: Pick<Route, 'isPublic' | 'handle'>,
    queryOf: (call: Call) => Record<string, unknown> = () => ({}),
  ): Promise<Response> => {
    let reply: Reply;
    try {
      access.check(call.req.raw, isPublic ?? false, call.env?.incoming?.socket?.localAddress);
      reply = await handle(call, parts, queryOf(call));
    } catch (thrown) {
      const error = asMillpondError(thrown);
      if (statusOf(error) === 500) logger.error({ code: error.code, err: error.cause }, error.message);
      reply = problem(error);
    }
    responses.set(reply.status, (responses.get(reply.status) ?? 0) + 1);
    return responseOf(reply, call.env?.QuickResponse);
  };

  const app = new Hono<{ Bindings: NodeBindings }>();
  for (const each of ROUTES) {
    const { method, path, query = z.object({}) } = each;
    const defaults = query.parse({});
    const queryOf = (call: Call) =>
      call.req.url.includes('?') ? checked('The query', query, call.req.query()) : defaults;
    app.on(method, path, (call) => answer(call, each, queryOf));
  }
  return app.notFound((call) =>
    answer(call, {
      handle() {
        const { path } = call.req;
        const allow = ['GET', 'POST', 'DELETE']
          .filter((method) => app.router.match(method, path)[0].length > 0)
          .join(', ');
        if (allow) throw new Refusal(405, 'UNSUPPORTED', `${preview(path)} takes ${allow} only. Use that.`, { allow });
        throw new MillpondError('NOT_FOUND', `There is no route ${preview(path)}. See /openapi.json.`);
      },
    }),
  );
}
