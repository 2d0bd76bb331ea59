import * as z from 'zod';
import { asMillpondError } from '../../errors.js';
import { Refusal } from '../http/problem.js';
import { json, reply } from '../http/reply.js';
import { metricsText } from '../monitor/metrics.js';
import { currentStatus } from '../monitor/status.js';
import { statusSchema } from '../monitor/status-schema.js';
import { route } from './route.js';

const OK = { reply: z.object({ ok: z.literal(true) }), isPublic: true, method: 'get' } as const;

export const healthz = route({
  ...OK,
  path: '/healthz',
  summary: 'The process is alive.',
  handle: () => json({ ok: true }),
});

export const readyz = route({
  ...OK,
  path: '/readyz',
  summary: 'The store is recovered and writable, or the member has joined and started its tasks.',
  async handle(_call, { subject }) {
    await subject.checkReady().catch((error: unknown) => {
      // It needs no token, so it gives away no message of the job's.
      const { code } = asMillpondError(error);
      const why =
        code === 'FENCED'
          ? 'another writer has taken over'
          : subject.phase === 'running'
            ? 'it cannot write'
            : `it is ${subject.phase}`;
      throw new Refusal(503, code, `Not ready: ${why}. See /v1/status.`);
    });
    return json({ ok: true });
  },
});

export const metrics = route({
  method: 'get',
  path: '/metrics',
  summary: 'Metrics, in the text format of Prometheus.',
  reply: 'text/plain',
  handle: (_call, parts) => reply(metricsText(parts), 'text/plain; version=0.0.4; charset=utf-8'),
});

export const status = route({
  method: 'get',
  path: '/v1/status',
  summary: 'All that the dashboard shows, except entries. It also answers during recovery and after a failure.',
  reply: statusSchema,
  handle: async (_call, parts) => json(await currentStatus(parts)),
});
