/** What is asked of one task. It is answered alike by the task here, on another member, and in its checkpoint. */
import * as z from 'zod';
import type { RowFilter } from '../../../state/row-filter.js';
import type { Store } from '../../../state/store.js';
import { PAGE_ENTRIES_MAX } from '../../limits.js';
import { stateSchema } from '../../monitor/status-schema.js';
import type { Reads } from '../reads.js';

const bytes = z
  .unknown()
  .refine((value) => value instanceof Uint8Array, 'it must be bytes')
  .transform((value): Buffer => Buffer.from(value as Uint8Array));
const entry = z.object({ key: z.unknown(), value: z.unknown(), bytes: z.int() });

/** Checks a question that another member has sent. */
export const questionSchema = z.discriminatedUnion('of', [
  z.object({ of: z.literal('states') }),
  z.object({ of: z.literal('key'), state: z.string(), key: bytes }),
  z.object({
    of: z.literal('page'),
    state: z.string(),
    prefix: bytes,
    after: bytes.optional(),
    limit: z.int().min(1).max(PAGE_ENTRIES_MAX),
  }),
]);
/** For the states, one key or a page. Keys are encoded. */
export type Question = z.infer<typeof questionSchema>;

/** One shape for every question: what was not asked for is empty. */
export const answerSchema = z.object({
  version: z.int(),
  states: z.array(stateSchema),
  entries: z.array(entry),
  last: bytes.optional(),
});
/** As of one version of the task. */
export type Answer = z.infer<typeof answerSchema>;

/** From the committed state of a task's store. */
export async function answer(question: Question, store: Store, reads: Reads): Promise<Answer> {
  const { version, states } = store.catalog;
  const empty = { version, states: [], entries: [] };
  if (question.of === 'states') return { ...empty, states: [...states.values()] };
  // A task stores a new state with its first commit.
  if (!states.has(question.state)) return empty;
  if (question.of === 'page') return { ...empty, ...(await reads.page(question.state, question)) };
  const found = await reads.key(question.state, question.key);
  return { ...empty, version: found.version, entries: found.entry ? [found.entry] : [] };
}

/** The rows of a checkpoint that the answer needs. */
export function rowsFor(question: Question): RowFilter {
  if (question.of === 'states') return { states: [] };
  return { states: [question.state], ...(question.of === 'key' && { key: question.key }) };
}
