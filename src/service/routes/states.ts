import * as z from 'zod';
import { dumpLine, dumpPages, getState } from '../../admin/read.js';
import { preview } from '../../base/text.js';
import { checkMoment } from '../../checkpoint/history.js';
import { toTaggedJson } from '../../codec/tagged-json.js';
import { MillpondError } from '../../errors.js';
import { keyBytes } from '../../state/committed.js';
import { PAGE_ENTRIES, PAGE_ENTRIES_MAX } from '../limits.js';
import { stateSchema } from '../monitor/status-schema.js';
import {
  JSON_TYPE,
  json,
  nameField,
  parseTagged,
  route,
  streamed,
  tagged,
  taggedSchema,
  text,
  versionField,
} from './route.js';

const keyFormat = z.enum(['text', 'json']).optional().describe('`json` for a key or prefix that is not a string.');
const moment = {
  version: versionField.optional().describe('A kept version, which is read from the checkpoint.'),
  savepoint: nameField.optional(),
};
const entrySchema = z.object({ key: taggedSchema, value: taggedSchema });
const NO_STATE = { 404: 'No such state.' };

function keyOf(source: string, format: string | undefined): unknown {
  return format === 'json' ? parseTagged('With keyFormat=json, the key', source) : source;
}

export const states = route({
  method: 'get',
  path: '/v1/states',
  summary: 'The committed states.',
  reply: z.object({ states: z.array(stateSchema), version: z.int() }),
  handle(_call, { subject }) {
    const { catalog } = subject.store;
    return json({ states: [...catalog.states.values()], version: catalog.version });
  },
});

export const entries = route({
  method: 'get',
  path: '/v1/states/:name/entries',
  summary: "A page of entries, in the order of the keys' bytes. Following the cursor gives each key that stays once.",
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
    version: z.int(),
  }),
  refusals: NO_STATE,
  async handle(call, { reads }, { prefix, limit, cursor, keyFormat }) {
    const page = await reads.page(call.req.param('name')!, {
      prefix: prefix ? keyBytes(keyOf(prefix, keyFormat), 'prefix') : Buffer.alloc(0),
      after: cursor ? Buffer.from(cursor, 'base64url') : undefined,
      limit,
    });
    return tagged({
      entries: page.entries.map(({ key, value }) => ({ key, value })),
      cursor: page.last?.toString('base64url') ?? null,
      version: page.version,
    });
  },
});

export const key = route({
  method: 'get',
  path: '/v1/states/:name/keys/:key',
  summary: "One key's committed value.",
  query: z.strictObject({ keyFormat, ...moment }),
  reply: entrySchema.extend({ version: z.int() }),
  refusals: { 404: 'No such state or key.' },
  async handle(call, parts, query) {
    const name = call.req.param('name')!;
    const wanted = keyOf(call.req.param('key')!, query.keyFormat);
    let found: { readonly value: unknown; readonly version: number } | undefined;
    if (checkMoment(query)) {
      const { version, savepoint } = query;
      found = await parts.reports.during(async () => getState(parts.checkpoint, name, wanted, { version, savepoint }));
    } else {
      const { entry, version } = await parts.reads.key(name, keyBytes(wanted));
      found = entry && { value: entry.value, version };
    }
    if (found) {
      return text(
        `{"key":${toTaggedJson(wanted)},"value":${toTaggedJson(found.value)},"version":${found.version}}`,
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
        for await (const page of dumpPages(parts.checkpoint, call.req.param('name')!, query)) {
          yield page.map((entry) => `${dumpLine(entry)}\n`).join('');
        }
      },
    }),
});
