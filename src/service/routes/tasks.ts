import * as z from 'zod';
import { MillpondError } from '../../errors.js';
import { JSON_TYPE, tagged } from '../http/reply.js';
import { Member } from '../subject/cluster/member.js';
import { ANSWERER_HEADER } from '../subject/cluster/peers.js';
import { questionSchema } from '../subject/cluster/question.js';
import { withJson } from './input.js';
import { route } from './route.js';

const readSchema = z.object({ task: z.string(), question: questionSchema });

export const taskRead = route({
  method: 'post',
  path: '/v1/task-reads',
  summary: 'How one member of a cluster reads from a task of another. It is for members only, and may change.',
  body: { [JSON_TYPE]: z.looseObject({}) },
  reply: z.looseObject({}),
  refusals: { 409: 'This is no member, or it does not run that task.' },
  handle(call, parts) {
    const { subject } = parts;
    if (!(subject instanceof Member)) {
      throw new MillpondError('UNSUPPORTED', 'This is no member of a cluster. Read through /v1/states.');
    }
    return withJson(call, parts, readSchema, async ({ task, question }) =>
      tagged(await subject.reads.answerPeer(task, question), { [ANSWERER_HEADER]: task }),
    );
  },
});
