/**
 * The sending end of a hop. A batch's parcels commit with its state, and only then are they sent, until they arrive.
 * So whoever sends a parcel, a fenced member too, sends the same bytes under the same number, and the inbox drops repeats.
 */
import { KIB, MIB } from '../../base/limits.js';
import { originAt } from '../../engine/marks.js';
import type { Step } from '../../engine/step.js';
import { asPair } from '../../engine/step-errors.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { BlockBuilder } from '../../wal/block.js';
import type { Message } from '../broker.js';
import { ownerOf } from '../layout/routing.js';
import { encodeParcel } from './parcel.js';

/** The kind of an outbox's state: `LEDGER`, and under the numbers from 0 the parcels of the last batch that had any. */
export const OUTBOX = 'outbox';
const LEDGER = 'ledger';
const PARCEL_BYTES = 256 * KIB;
const REQUEST_BYTES = MIB;

export const outboxName = (receiver: string): string => `hop to ${receiver}`;

interface Ledger {
  /** By partition, the number of parcels that were ever made for it. */
  readonly made: number[];
  readonly parcels: number;
  readonly time: number;
}

type Row = [partition: number, sequence: number, records: Uint8Array];

export interface OutboxParts {
  readonly parent: Step;
  /** The name of the keyed step, for errors. */
  readonly keyedStep: string;
  readonly keysByRecord: boolean;
  readonly sender: string;
  readonly topic: string;
  readonly partitions: number;
  /** It rejects only when the task is stopping, or for what no waiting cures. */
  send(messages: readonly Message[]): Promise<void>;
}

export function ledgerOf(state: KeyedState): Ledger {
  return (state.peek(LEDGER, true)?.[1] as Ledger | undefined) ?? { made: [], parcels: 0, time: 0 };
}

export function outboxStep(parts: OutboxParts): Step {
  const { parent, keyedStep, keysByRecord, partitions } = parts;
  // The last owner may have died between its commit and its send.
  let mayBeUnsent = true;
  const step: Step = {
    operator: 'hop',
    parents: [parent],
    keeps: OUTBOX,
    begin(batch, _name, out) {
      const state = batch.stateOf(step);
      const builders = new Map<number, BlockBuilder>();
      let made: number[] | undefined;
      let parcels = 0;
      const close = (partition: number): void => {
        made ??= Object.assign(new Array<number>(partitions).fill(0), ledgerOf(state).made);
        const row: Row = [partition, ++made[partition]!, builders.get(partition)!.build().bytes];
        state.set(state.open(parcels++), row);
        builders.delete(partition);
      };
      const flush = async (): Promise<void> => {
        if (mayBeUnsent) await sendStored(state, parts);
        mayBeUnsent = false;
      };
      return {
        // Before this batch's parcels take the place of the stored ones.
        start: flush,
        push(records, _side, marks) {
          for (const [at, record] of records.entries()) {
            try {
              const partition = ownerOf(keysByRecord ? record : asPair(record)[0], partitions);
              const builder =
                builders.get(partition) ?? builders.set(partition, new BlockBuilder(keyedStep)).get(partition)!;
              builder.add([record]);
              if (builder.bytes >= PARCEL_BYTES) close(partition);
            } catch (error) {
              out.reject({ step: keyedStep, record, error, origin: originAt(marks, at) });
            }
          }
        },
        async finish() {
          for (const [partition, { bytes }] of builders) if (bytes > 0) close(partition);
          if (!made) return;
          for (let old = ledgerOf(state).parcels - 1; old >= parcels; old--) state.remove(state.open(old));
          state.set(state.open(LEDGER), { made, parcels, time: batch.time } satisfies Ledger);
        },
        committed() {
          mayBeUnsent = parcels > 0;
          return flush();
        },
      };
    },
  };
  return step;
}

/** One request at a time, so that no parcel is in the topic before an earlier one. */
async function sendStored(state: KeyedState, { sender, topic, send }: OutboxParts): Promise<void> {
  const { parcels, time } = ledgerOf(state);
  for (let rank = 0; rank < parcels; ) {
    const messages: Message[] = [];
    for (let bytes = 0; rank < parcels && bytes < REQUEST_BYTES; rank++) {
      const [partition, sequence, records] = state.peek(rank, true)![1] as Row;
      messages.push({ partition, bytes: encodeParcel({ topic, partition }, { sender, sequence, time, records }) });
      bytes += records.length;
    }
    await send(messages);
  }
}
