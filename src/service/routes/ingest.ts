import * as z from 'zod';
import { preview } from '../../base/text.js';
import { HttpSource } from '../../connectors/http/http-source.js';
import { MillpondError, messageOf } from '../../errors.js';
import { mediaTypeOf } from '../http/bodies.js';
import { JSON_TYPE, reply } from '../http/reply.js';
import { IDEMPOTENCY_KEY_LENGTH_MAX } from '../limits.js';
import type { Single } from '../subject/single.js';
import { recordsOf } from './ingest-body.js';
import { checked } from './input.js';
import { route } from './route.js';

const jsonLines = z.string().describe('A JSON value on each line.');
const BODIES = {
  'text/plain': z.string().describe('A record on each line.'),
  'application/x-ndjson': jsonLines,
  'application/jsonl': jsonLines,
  [JSON_TYPE]: z.array(z.unknown()),
};
const TYPES = Object.keys(BODIES);
const keySchema = z.string().min(1).max(IDEMPOTENCY_KEY_LENGTH_MAX);

export const ingest = route({
  method: 'post',
  path: '/v1/ingest/:stream',
  summary:
    'Feeds httpStream(stream), all or nothing, and answers once the records are durable. The body may be gzipped.',
  headers: z.object({
    'Idempotency-Key': keySchema.optional().describe('A repeat gets the first reply, and counts once.'),
  }),
  body: BODIES,
  reply: z.object({ accepted: z.int() }),
  refusals: { 404: 'No such stream.', 409: 'This is a member.', 429: 'The backlog is full. See Retry-After.' },
  async handle(call, parts) {
    const name = call.req.param('stream')!;
    const single = parts.subject.single('They read Kafka only: send the records to their topics.');
    const source = sourceNamed(single, name);
    const request = call.req.raw;
    try {
      const header = request.headers.get('idempotency-key');
      const key = header === null ? undefined : checked('The Idempotency-Key', keySchema, header);
      const type = mediaTypeOf(request, TYPES);
      const accepted = await (source.admit(key) ??
        parts.bodies.with(request, (body) => source.post(recordsOf(body, type, source.parseJson), key)));
      return reply(`{"accepted":${accepted}}`, JSON_TYPE);
    } catch (error) {
      single.activity.sourceFailed(name, `refused a request: ${messageOf(error)}`);
      throw error;
    }
  },
});

function sourceNamed(single: Single, name: string): HttpSource {
  if (!single.context) {
    throw new MillpondError('NOT_FOUND', 'This is a store without a job, so it has no streams. Use POST /v1/commits.');
  }
  // Until the store is open it throws a 503, where the search would give a 404.
  const nodes = single.store && single.nodes;
  const source = nodes.find((node) => node.name === name)?.step.source;
  if (source instanceof HttpSource) return source;
  const names = nodes.filter(({ step }) => step.source instanceof HttpSource).map((node) => preview(node.name));
  const advice = names.length > 0 ? `Use one of: ${names.join(', ')}` : 'Add one that leads to an output';
  throw new MillpondError('NOT_FOUND', `The job has no httpStream ${preview(name)}. ${advice}.`);
}
