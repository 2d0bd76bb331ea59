/** Shares out what a job has stored while it ran on one process. */
import { RowReader } from '../../checkpoint/rows.js';
import { decodeValue } from '../../codec/decode.js';
import { decodeKey } from '../../codec/key.js';
import { keyOf } from '../../connectors/kafka/protocol/partitions.js';
import { copyContents } from '../../engine/windows/contents.js';
import { WINDOW } from '../../engine/windows/window-step.js';
import type { KeyedState } from '../../state/keyed-state.js';
import type { Store } from '../../state/store.js';
import { eachPage } from '../../state/table.js';
import type { StageRecord, TaskPlace } from './record.js';
import { ownerOf } from './routing.js';
import type { Stage } from './stages.js';

/** Puts the task's part of `from` into its store, for the next commit: its partition's offset, or its keys. */
export async function copyShare(from: KeyedState, store: Store, task: TaskPlace): Promise<void> {
  const { stage, partition } = task;
  const { name, kind, schemaVersion } = from.info;
  const isOwn = (key: unknown): boolean =>
    stage.topic === undefined ? ownerOf(key, stage.tasks) === partition : key === keyOf(task);
  // Even an empty share is stored, or `initialState` would be loaded again.
  const to = store.state(name, kind);
  to.info = { ...to.info, schemaVersion };
  if (kind === WINDOW) {
    for (const _ of copyContents(from, to, isOwn)) await store.relieve();
    return;
  }
  for await (const rows of eachPage(from.table.scan())) {
    for (const row = new RowReader(rows); row.next(); ) {
      const key = decodeKey(rows, row.keyStart, row.keyStart + row.keyLength);
      if (!isOwn(key)) continue;
      const draft = to.open(key);
      to.set(draft, decodeValue(rows, row.valueStart, row.valueStart + row.valueLength));
      to.setTime(draft, row.time);
      to.setOwnTimeout(draft, row.timeout);
    }
    await store.relieve();
  }
}

/** Whether the one process had offsets in the stage's topic. A partition that has none is then an added one. */
export function hasBegun(root: Store, { topic, states }: StageRecord, moved: readonly string[]): boolean {
  if (topic === undefined) return false;
  return states.some((name) => moved.includes(name) && root.state(name).peek(keyOf({ topic, partition: 0 }), false));
}

/** How many tasks the stage's stored offsets need. The one process may have read a partition that no member has seen yet. */
export async function partitionsRead(root: Store, { topic, nodes }: Stage, moved: readonly string[]): Promise<number> {
  let count = 0;
  for (const { name } of nodes) {
    if (topic === undefined || !moved.includes(name)) continue;
    for await (const page of eachPage(root.state(name).keys())) {
      for (const [key] of page) {
        const partition = Number(String(key).slice(topic.length + 1));
        if (key === keyOf({ topic, partition })) count = Math.max(count, partition + 1);
      }
    }
  }
  return count;
}
