import * as z from 'zod';
import { dumpLine, dumpPages, getState } from '../../admin/read.js';
import { preview } from '../../base/text.js';
import { checkMoment } from '../../checkpoint/history.js';
import { toTaggedJson } from '../../codec/tagged-json.js';
import { MillpondError } from '../../errors.js';
import { keyBytes } from '../../state/committed.js';
import { JSON_TYPE, json, reply, tagged } from '../http/reply.js';
import { PAGE_ENTRIES, PAGE_ENTRIES_MAX } from '../limits.js';
import { stateSchema } from '../monitor/status-schema.js';
import { nameField, parseTagged, taggedSchema, versionField } from './input.js';
import { route, streamed } from './route.js';

const keyFormat = z.enum(['text', 'json']).optional().describe('`json` for a key or prefix that is not a string.');
const moment = {
  version: versionField.optional().describe('A kept version, which is read from the checkpoint.'),
  savepoint: nameField.optional(),
};
const entrySchema = z.object({ key: taggedSchema, value: taggedSchema });
const versionOfAll = z.int().optional().describe('Absent on a member, whose tasks each count their own.');
const NO_STATE = { 404: 'No such state.' };

function keyOf(source: string, format: string | undefined): unknown {
  return format === 'json' ? parseTagged('With keyFormat=json, the key', source) : source;
}

export const states = route({
  method: 'get',
  path: '/v1/states',
  summary: 'The committed states.',
  reply: z.object({ states: z.array(stateSchema), version: versionOfAll }),
  handle: async (_call, { subject }) => json(await subject.states()),
});

export const entries = route({
  method: 'get',
  path: '/v1/states/:name/entries',
  summary:
    "A page of entries, in the order of the keys' bytes; on a member, task by task. Following the cursor gives each key that stays once.",
  query: z.strictObject({
    prefix: z.string().optional().describe('The start of a string key, or the first items of an array key.'),
    limit: z.coerce.number().int().min(1).max(PAGE_ENTRIES_MAX).default(PAGE_ENTRIES),
    cursor: z
      .string()
      .regex(/^[\w-]*$/, "it must be an earlier page's cursor")
      .optional(),
    keyFormat,
  }),
  reply: z.object({
    entries: z.array(entrySchema),
    cursor: z.string().nullable().describe('Null on the last page.'),
    version: versionOfAll,
  }),
  refusals: NO_STATE,
  async handle(call, { subject }, { prefix, limit, cursor, keyFormat }) {
    const page = await subject.page(call.req.param('name')!, {
      prefix: prefix ? keyBytes(keyOf(prefix, keyFormat), 'prefix') : Buffer.alloc(0),
      after: cursor ? Buffer.from(cursor, 'base64url') : undefined,
      limit,
    });
    return tagged({
      entries: page.entries.map(({ key, value }) => ({ key, value })),
      cursor: page.last?.toString('base64url') ?? null,
      ...(page.version !== undefined && { version: page.version }),
    });
  },
});

export const key = route({
  method: 'get',
  path: '/v1/states/:name/keys/:key',
  summary: "One key's committed value.",
  query: z.strictObject({ keyFormat, ...moment }),
  reply: entrySchema.extend({
    version: z.int(),
    task: z.string().optional().describe('On a member: the task whose version it is.'),
  }),
  refusals: { 404: 'No such state or key.' },
  async handle(call, parts, query) {
    const name = call.req.param('name')!;
    const wanted = keyOf(call.req.param('key')!, query.keyFormat);
    let found: { readonly value: unknown; readonly version: number; readonly task?: string | undefined } | undefined;
    if (checkMoment(query)) {
      const { version, savepoint } = query;
      found = await parts.reports.during(async () =>
        getState(parts.subject.checkpoint, name, wanted, { version, savepoint }),
      );
    } else {
      const { entry, version, task } = await parts.subject.key(name, keyBytes(wanted));
      found = entry && { value: entry.value, version, task };
    }
    if (found) {
      const task = found.task === undefined ? '' : `,"task":${JSON.stringify(found.task)}`;
      return reply(
        `{"key":${toTaggedJson(wanted)},"value":${toTaggedJson(found.value)},"version":${found.version}${task}}`,
        JSON_TYPE,
      );
    }
    const advice =
      query.keyFormat === 'json'
        ? 'Check its spelling and type'
        : 'For a key that is not a string, add ?keyFormat=json';
    throw new MillpondError('NOT_FOUND', `The state ${preview(name)} has no key ${preview(wanted)}. ${advice}.`);
  },
});

export const dump = route({
  method: 'get',
  path: '/v1/states/:name/dump',
  summary: 'Every entry of one version, a JSON line for each, read from the checkpoint.',
  query: z.strictObject(moment),
  reply: 'application/x-ndjson',
  refusals: NO_STATE,
  handle: (call, parts, query) =>
    streamed(call, parts, {
      contentType: 'application/x-ndjson',
      places: parts.reports,
      async *parts() {
        const { subject } = parts;
        const name = call.req.param('name')!;
        for await (const page of dumpPages(subject.checkpoint, name, query, subject.hidesIn?.(name))) {
          yield page.map((entry) => `${dumpLine(entry)}\n`).join('');
        }
      },
    }),
});
