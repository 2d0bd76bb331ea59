import * as z from 'zod';
import { inspect as inspectLocation } from '../../admin/inspect.js';
import { savepointNameFor } from '../../admin/savepoints.js';
import { verify as verifyLocation } from '../../admin/verify.js';
import { oldestVersion, savepointOf } from '../../checkpoint/history.js';
import type { Store } from '../../state/store.js';
import { JSON_TYPE, json, type Reply, tagged } from '../http/reply.js';
import { savepointSchema } from '../monitor/status-schema.js';
import { nameField, taggedSchema, withJson } from './input.js';
import { route } from './route.js';

const newSavepointSchema = z.strictObject({ name: nameField.optional().describe('By default, the date and time.') });

const OF_CLUSTER = 'Savepoints cover them all, so stop every member, and use `millpond savepoint` on the location.';
const NO_MEMBER = { 409: 'This is a member.' };

function savepointsOf({ catalog }: Store): z.infer<typeof savepointSchema>[] {
  return [...catalog.savepoints.values()].map(savepointOf);
}

export const versions = route({
  method: 'get',
  path: '/v1/versions',
  summary: 'The versions that can be read: all from oldestVersion on, and those of the savepoints.',
  reply: z.object({
    version: z.int(),
    oldestVersion: z.int(),
    committedAt: z.number().nullable(),
    positions: z.record(z.string(), taggedSchema),
    savepoints: z.array(savepointSchema),
  }),
  refusals: NO_MEMBER,
  async handle(_call, { subject }) {
    const { store } = subject.single('Each counts its own versions: see /v1/inspect.');
    const oldest = await oldestVersion(store.archive, store.catalog);
    const { version, committedAt = null } = store.catalog;
    const { positions } = store;
    return tagged({
      version,
      oldestVersion: Math.min(oldest, version),
      committedAt,
      positions,
      savepoints: savepointsOf(store),
    });
  },
});

export const savepoints = route({
  method: 'get',
  path: '/v1/savepoints',
  summary: 'The savepoints.',
  reply: z.object({ savepoints: z.array(savepointSchema) }),
  refusals: NO_MEMBER,
  handle: (_call, { subject }) =>
    json({ savepoints: savepointsOf(subject.single('/v1/inspect lists their savepoints.').store) }),
});

export const createSavepoint = route({
  method: 'post',
  path: '/v1/savepoints',
  summary: 'Keeps the last commit under a name. The job goes on meanwhile.',
  body: { [JSON_TYPE]: newSavepointSchema },
  reply: savepointSchema,
  refusals: { 409: 'The name is taken, the job has no checkpoint, or this is a member.' },
  handle(call, parts) {
    const single = parts.subject.single(OF_CLUSTER);
    // `checkpoint` throws for a job that has none.
    const store = single.checkpoint && single.store;
    const create = ({ name = savepointNameFor(Date.now()) }: { name?: string }): Promise<Reply> =>
      parts.reports.during(async () => json(savepointOf(await store.createSavepoint(name))));
    return call.req.header('content-type') === undefined &&
      !call.req.header('transfer-encoding') &&
      !Number(call.req.header('content-length'))
      ? create({})
      : withJson(call, parts, newSavepointSchema, create);
  },
});

export const deleteSavepoint = route({
  method: 'delete',
  path: '/v1/savepoints/:name',
  summary: 'Deletes a savepoint.',
  reply: z.object({ deleted: z.string() }),
  refusals: { 404: 'No such savepoint.', ...NO_MEMBER },
  async handle(call, { subject }) {
    const name = call.req.param('name')!;
    await subject.single(OF_CLUSTER).store.deleteSavepoint(name);
    return json({ deleted: name });
  },
});

export const inspect = route({
  method: 'get',
  path: '/v1/inspect',
  summary: 'What `millpond inspect` reports, as tagged JSON.',
  reply: z.looseObject({ location: z.string(), version: z.int() }),
  handle: (_call, parts) => parts.reports.during(async () => tagged(await inspectLocation(parts.subject.checkpoint))),
});

export const verify = route({
  method: 'get',
  path: '/v1/verify',
  summary: 'Checks every checksum and sequence, as `millpond verify` does.',
  reply: z.looseObject({ ok: z.boolean(), damage: z.array(z.object({ object: z.string(), problem: z.string() })) }),
  handle: (_call, parts) => parts.reports.during(async () => tagged(await verifyLocation(parts.subject.checkpoint))),
});
