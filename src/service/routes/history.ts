import * as z from 'zod';
import { inspect as inspectLocation } from '../../admin/inspect.js';
import { savepointNameFor } from '../../admin/savepoints.js';
import { verify as verifyLocation } from '../../admin/verify.js';
import { oldestVersion, savepointOf } from '../../checkpoint/history.js';
import { savepointSchema } from '../monitor/status-schema.js';
import type { Parts } from '../parts.js';
import { JSON_TYPE, json, nameField, route, tagged, taggedSchema, withJson } from './route.js';

const newSavepointSchema = z.strictObject({ name: nameField.optional().describe('By default, the date and time.') });

function savepointsOf({ subject }: Parts): z.infer<typeof savepointSchema>[] {
  return [...subject.store.catalog.savepoints.values()].map(savepointOf);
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
  async handle(_call, parts) {
    const { store } = parts.subject;
    const oldest = await oldestVersion(store.archive, store.catalog);
    const { version, committedAt = null } = store.catalog;
    const { positions } = store;
    return tagged({
      version,
      oldestVersion: Math.min(oldest, version),
      committedAt,
      positions,
      savepoints: savepointsOf(parts),
    });
  },
});

export const savepoints = route({
  method: 'get',
  path: '/v1/savepoints',
  summary: 'The savepoints.',
  reply: z.object({ savepoints: z.array(savepointSchema) }),
  handle: (_call, parts) => json({ savepoints: savepointsOf(parts) }),
});

export const createSavepoint = route({
  method: 'post',
  path: '/v1/savepoints',
  summary: 'Keeps the last commit under a name. The job goes on meanwhile.',
  body: { [JSON_TYPE]: newSavepointSchema },
  reply: savepointSchema,
  refusals: { 409: 'The name is taken, or the job has no checkpoint.' },
  handle(call, parts) {
    const store = parts.checkpoint && parts.subject.store;
    const create = ({ name = savepointNameFor(Date.now()) }: { name?: string }): Promise<Response> =>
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
  refusals: { 404: 'No such savepoint.' },
  async handle(call, { subject }) {
    const name = call.req.param('name')!;
    await subject.store.deleteSavepoint(name);
    return json({ deleted: name });
  },
});

export const inspect = route({
  method: 'get',
  path: '/v1/inspect',
  summary: 'What `millpond inspect` reports, as tagged JSON.',
  reply: z.looseObject({ location: z.string(), version: z.int() }),
  handle: (_call, parts) => parts.reports.during(async () => tagged(await inspectLocation(parts.checkpoint))),
});

export const verify = route({
  method: 'get',
  path: '/v1/verify',
  summary: 'Checks every checksum and sequence, as `millpond verify` does.',
  reply: z.looseObject({ ok: z.boolean(), damage: z.array(z.object({ object: z.string(), problem: z.string() })) }),
  handle: (_call, parts) => parts.reports.during(async () => tagged(await verifyLocation(parts.checkpoint))),
});
