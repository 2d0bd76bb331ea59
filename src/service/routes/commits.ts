import * as z from 'zod';
import { Refusal } from '../http/problem.js';
import { JSON_TYPE, json } from '../http/reply.js';
import { checked, nameField, taggedSchema, versionField, withJson } from './input.js';
import { route, streamed } from './route.js';

const changeSchema = z
  .strictObject({
    state: nameField,
    key: taggedSchema,
    value: taggedSchema.optional(),
    delete: z.literal(true).optional(),
  })
  .refine((change) => 'value' in change !== (change.delete ?? false), 'it needs either a value or "delete": true')
  .meta({ required: ['state', 'key'] });

const commitSchema = z.strictObject({
  expectVersion: z.int().min(0).optional().describe('The commit is made only if this is the latest version.'),
  changes: z.array(changeSchema),
  // Not a record, whose copy would leave out a position named __proto__.
  positions: z
    .unknown()
    .refine(
      (value) => value instanceof Object && Object.getPrototypeOf(value) === Object.prototype,
      'it must be an object',
    )
    .optional()
    .meta({ type: 'object', description: 'Named positions, merged by name.' }),
});

export const commit = route({
  method: 'post',
  path: '/v1/commits',
  summary: 'Changes a bare store atomically, and answers once that is durable.',
  body: { [JSON_TYPE]: commitSchema },
  reply: z.object({ version: z.int() }),
  refusals: {
    405: 'A job is running, and only it changes its state.',
    409: 'expectVersion is not the latest, or this is a member.',
  },
  handle(call, parts) {
    const single = parts.subject.single('Only the job changes their state: send records to its topics in Kafka.');
    if (single.context) {
      const message =
        'Only the job changes its state. Post to an httpStream, or stop the job and use `millpond serve`.';
      throw new Refusal(405, 'UNSUPPORTED', message, { allow: '' });
    }
    const bare = single.openBare();
    return withJson(call, parts, commitSchema, async ({ positions, ...rest }) =>
      json({
        version: await bare.commitChanges({ ...rest, positions: positions as Record<string, unknown> | undefined }),
      }),
    );
  },
});

export const changes = route({
  method: 'get',
  path: '/v1/changes',
  summary: 'Server-sent events, one for each commit: { version, committedAt, dropped, positions, changes }.',
  query: z.strictObject({
    since: versionField.optional().describe('The last version that you have. The latest by default.'),
  }),
  headers: z.object({ 'Last-Event-ID': z.string().optional().describe('It comes before `since`.') }),
  reply: 'text/event-stream',
  refusals: {
    409: 'That version has not been made, or this is a member.',
    410: 'That version is no longer kept.',
    429: 'Too many are open.',
  },
  async handle(call, parts, query) {
    const { feed, store } = parts.subject.single('To follow their changes, have the job write them with saveToKafka.');
    const lastId = call.req.header('last-event-id');
    const since = lastId ? checked('The Last-Event-ID', versionField, lastId) : (query.since ?? store.catalog.version);
    await feed.check(since);
    return streamed(call, parts, {
      contentType: 'text/event-stream',
      places: parts.feeds,
      parts: (signal) => feed.events(since, signal),
    });
  },
});
