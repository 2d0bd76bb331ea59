import { createRequire } from 'node:module';
import { OpenAPIHono } from '@hono/zod-openapi';
import * as z from 'zod';
import { PROBLEM_TYPE } from '../http/problem.js';
import { JSON_TYPE } from '../http/reply.js';
import { PACKAGE } from '../package.js';
import type { Route } from './route.js';

const problemSchema = z
  .object({ title: z.string(), status: z.int(), code: z.string(), detail: z.string() })
  .meta({ id: 'Problem' });

/** The OpenAPI document of these routes, from the schemas that check their requests. */
export function openApiOf(routes: readonly Route[]): object {
  const app = new OpenAPIHono();
  app.openAPIRegistry.registerComponent('securitySchemes', 'token', { type: 'http', scheme: 'bearer' });
  const refusal = (description: string) => ({ description, content: { [PROBLEM_TYPE]: { schema: problemSchema } } });
  for (const { method, path, summary, isPublic, query, headers, body, reply, refusals = {} } of routes) {
    const params = [...path.matchAll(/:(\w+)/g)].map(([, name]) => [name, z.string()]);
    const content = Object.fromEntries(Object.entries(body ?? {}).map(([type, schema]) => [type, { schema }]));
    app.openAPIRegistry.registerPath({
      method,
      path: path.replace(/:(\w+)/g, '{$1}'),
      summary,
      security: isPublic ? [] : [{ token: [] }, {}],
      request: { params: z.object(Object.fromEntries(params)), query, headers, body: body && { content } },
      responses: {
        200: {
          description: 'Done.',
          content: typeof reply === 'string' ? { [reply]: { schema: z.string() } } : { [JSON_TYPE]: { schema: reply } },
        },
        ...Object.fromEntries(Object.entries(refusals).map(([status, why]) => [status, refusal(why)])),
        default: refusal('Bad input, no access, or not ready.'),
      },
    });
  }
  const { version } = createRequire(PACKAGE)('./package.json') as { version: string };
  return app.getOpenAPI31Document({ openapi: '3.1.0', info: { title: 'Millpond', version } });
}
