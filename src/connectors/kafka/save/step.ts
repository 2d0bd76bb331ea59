import { Collector, type Records } from '../../../engine/records.js';
import type { Batch, Step, StepHost } from '../../../engine/step.js';
import { recordFailure, stepFailure } from '../../../engine/step-errors.js';
import { MillpondError } from '../../../errors.js';
import { type Position, partitionText } from '../protocol/partitions.js';
import type { Outgoing } from '../protocol/sender.js';
import { type Encoding, encodePair } from './encoding.js';
import { markGroupOf } from './producer.js';
import { TransactionalWriter, type WriterSettings } from './writer.js';

/** The output of `saveToKafka`. */
export function saveStep(parent: Step, settings: WriterSettings & Encoding): Step {
  const { topic } = settings;
  let { transactionalId } = settings;
  const wasMarked = `marked ${transactionalId} ${topic}`;
  let host: StepHost;
  let writer: TransactionalWriter | undefined;
  let contact: Promise<void> | undefined;
  let lastWarning: string | undefined;

  const warn = (message: string): void => {
    if (message !== lastWarning) host.logger.warn({ output: host.name }, message);
    lastWarning = message;
  };

  const onUnsettled = (first: Position): void =>
    warn(
      `Kafka has lost the end of a transaction of ${transactionalId} in ${partitionText(first)}, so consumers may see its records twice, from offset ${first.offset} on. Kafka 4.3 and 4.4.0 do that when a partition has no leader (KAFKA-20734). Use another release for ${host.name}.`,
    );

  /** Before the plan. From then on, a mark at this time or later can only mean that this very batch is there. */
  async function prepare(batch: Batch): Promise<void> {
    const lastTime = await writer!.lastTime();
    if (lastTime === undefined) return;
    if (lastTime >= batch.time) {
      throw new MillpondError(
        'STATE_MISMATCH',
        `The topic ${topic} already has this store's batch of time ${lastTime}, so this is an older copy of the store, and its batches would be skipped. Use the newest copy, or give this one another transactionalId.`,
      );
    }
    batch.note(wasMarked);
  }

  async function deliver(batch: Batch, records: Records<unknown>): Promise<void> {
    if (batch.replayed && batch.hasNote(wasMarked) && (await writer!.lastTime()) === undefined) {
      warn(
        `${host.name} cannot tell whether ${topic} has the unfinished batch of time ${batch.time}, and writes it, perhaps a second time. The offset of the group ${markGroupOf(transactionalId)} has expired, or was deleted or replaced.`,
      );
    }
    await writer!.write(batch.time, () => encoded(records, settings, host.name));
    lastWarning = undefined;
  }

  return {
    operator: 'saveToKafka',
    parents: [parent],
    isOutput: true,
    destination: `Kafka with the transactionalId ${transactionalId}`,
    clashAdvice: 'so each would fence the other. Give each its own',
    open(opened) {
      host = opened;
      if (host.task) transactionalId += `-${host.task.id}`;
      const onProblem = ({ message }: MillpondError): void => warn(`${message} The output ${host.name} tries again.`);
      writer = new TransactionalWriter(
        { ...settings, transactionalId },
        { storeId: host.storeId, checkWriter: host.checkWriter, onProblem, onUnsettled },
      );
    },
    close: () => writer?.close(),
    begin(batch, name) {
      const input = new Collector();
      const fail = (error: unknown): never => {
        throw stepFailure(name, `on the batch of time ${batch.time}`, error);
      };
      return {
        async start() {
          contact ??= writer!.contact();
          await contact.catch(fail);
        },
        push: (records) => input.push(records),
        takeView: (view) => input.takeView(view),
        async finish() {
          if (input.records.count === 0) return;
          // An idle batch's time may come again with other records, which the mark would then have skipped.
          batch.record();
          if (!batch.replayed) await prepare(batch).catch(fail);
        },
        async deliver() {
          if (input.records.count !== 0) await deliver(batch, input.records).catch(fail);
        },
      };
    },
  };
}

async function* encoded(records: Records<unknown>, encoding: Encoding, step: string): AsyncGenerator<Outgoing[]> {
  for await (const chunk of records.chunksAsync()) {
    yield chunk.map((record) => {
      try {
        return encodePair(record, encoding);
      } catch (error) {
        throw recordFailure(step, record, error);
      }
    });
  }
}
