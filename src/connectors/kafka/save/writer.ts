import { hasCode, MillpondError } from '../../../errors.js';
import { type Patience, patiently } from '../../remote/patience.js';
import { sayGoodbye } from '../../remote/timeouts.js';
import { Brokers, FIRST_CONTACT_MS } from '../protocol/brokers.js';
import { kafkaCodes, missingTopic } from '../protocol/errors.js';
import type { Position } from '../protocol/partitions.js';
import type { Outgoing } from '../protocol/sender.js';
import { type Mark, Producer, type ProducerSettings } from './producer.js';

/** Kafka has given this epoch up: another has begun, its transaction has timed out, or it was idle for days. */
const EPOCH_OVER = [
  'PRODUCER_FENCED',
  'INVALID_PRODUCER_EPOCH',
  'INVALID_PRODUCER_ID_MAPPING',
  'INVALID_TXN_STATE',
  'UNKNOWN_PRODUCER_ID',
  'OUT_OF_ORDER_SEQUENCE_NUMBER',
];

export interface WriterSettings extends ProducerSettings {
  readonly giveUpAfter: number;
}

/** The store whose batches are written. */
export interface WriterOwner {
  readonly storeId: string;
  /** Rejects if another process has taken the store over. */
  checkWriter(): Promise<void>;
  /** Told of each failure that is followed by another try. */
  onProblem(problem: MillpondError): void;
  /** Told where the next commit will take in the records of an earlier transaction, which may have been aborted. */
  onUnsettled(first: Position): void;
}

/**
 * Writes each batch of one store to a topic exactly once. A batch is a transaction that also holds its mark. After any
 * failure or restart a new epoch settles what was open, and the mark then says whether the batch is there.
 */
export class TransactionalWriter {
  readonly #settings: WriterSettings;
  readonly #owner: WriterOwner;
  readonly #closed = new AbortController();
  readonly #patience: Patience;
  /** It connects only for `contact`. Each epoch has connections of its own, and learns the addresses from it. */
  readonly #brokers: Brokers;
  #producer: Producer | undefined;
  #hasReadMark = false;
  #mark: Mark | undefined;
  /** The batch that was last sent, whether or not it arrived. */
  #sentTime: number | undefined;

  constructor(settings: WriterSettings, owner: WriterOwner) {
    this.#settings = settings;
    this.#owner = owner;
    this.#brokers = new Brokers(settings.client);
    this.#patience = { random: Math.random, signal: this.#closed.signal };
  }

  /** Rejects soon if the brokers or the topic cannot be had. It changes nothing. */
  async contact(): Promise<void> {
    const { topic, giveUpAfter } = this.#settings;
    const describe = () => this.#brokers.describeOne(topic);
    await patiently(Math.min(FIRST_CONTACT_MS, giveUpAfter), this.#patience, describe).finally(() =>
      this.#brokers.close(),
    );
  }

  /** The time of this store's last batch in the topic, if the mark is this store's. */
  lastTime(): Promise<number | undefined> {
    return this.#withProducer(async () => this.#ownTime);
  }

  /** Skips a batch that is there already. `chunks` is called for each attempt. */
  write(time: number, chunks: () => AsyncIterable<readonly Outgoing[]>): Promise<void> {
    return this.#withProducer(async (producer) => {
      if (this.#ownTime !== undefined && this.#ownTime >= time) return;
      const mark = { storeId: this.#owner.storeId, time };
      this.#sentTime = time;
      await producer.write(chunks(), mark);
      this.#mark = mark;
    });
  }

  close(): void {
    this.#closed.abort();
    this.#brokers.close();
    this.#producer?.close();
  }

  get #ownTime(): number | undefined {
    return this.#mark?.storeId === this.#owner.storeId ? this.#mark.time : undefined;
  }

  #withProducer<T>(use: (producer: Producer) => Promise<T>): Promise<T> {
    const patience = { ...this.#patience, onProblem: this.#owner.onProblem };
    return patiently(this.#settings.giveUpAfter, patience, async () => {
      try {
        return await use(this.#producer ?? (await this.#begin()));
      } catch (error) {
        const producer = this.#producer;
        await sayGoodbye(async () => producer?.abort());
        producer?.close();
        this.#producer = undefined;
        throw this.#explain(error);
      }
    });
  }

  async #begin(): Promise<Producer> {
    // A process that has lost its store should not even fence its successor's producer.
    await this.#owner.checkWriter();
    this.#closed.signal.throwIfAborted();
    const producer = new Producer(this.#brokers, this.#settings);
    this.#producer = producer;
    const mark = await producer.begin();
    // If we hold the store now, a successor's epoch comes after ours. Without this, a frozen process could win it back.
    await this.#owner.checkWriter();
    const isSameAs = (other: Partial<Mark> | undefined): boolean =>
      other?.storeId === mark?.storeId && other?.time === mark?.time;
    const sent = { storeId: this.#owner.storeId, time: this.#sentTime };
    if (mark && this.#hasReadMark && !isSameAs(this.#mark) && !isSameAs(sent)) {
      throw new MillpondError(
        'FENCED',
        `Another job has written to ${this.#settings.topic} with the transactionalId ${this.#settings.transactionalId}, so this one has stopped. Give each job its own, then start again.`,
      );
    }
    for (const first of await producer.unsettled()) this.#owner.onUnsettled(first);
    this.#hasReadMark = true;
    this.#mark = mark;
    return producer;
  }

  #explain(cause: unknown): unknown {
    const { client, topic, transactionalId } = this.#settings;
    const codes = kafkaCodes(cause);
    const ending = codes.find((code) => EPOCH_OVER.includes(code));
    if (ending) {
      const message = `Kafka ended the transaction of ${transactionalId} (${ending}). If this recurs, check that no other producer has that transactionalId, and that a batch is written within transactionTimeout.`;
      return new MillpondError('UNAVAILABLE', message, { cause });
    }
    if (codes.includes('UNKNOWN_TOPIC_OR_PARTITION')) return missingTopic(client, topic, cause);
    if (codes.includes('INVALID_TRANSACTION_TIMEOUT')) {
      const message = "The option transactionTimeout is above the brokers' transaction.max.timeout.ms. Lower it.";
      return new MillpondError('INVALID_ARGUMENT', message, { cause });
    }
    return hasCode(cause, 'SOURCE_FAILED') ? new MillpondError('STORAGE_FAILED', cause.message, { cause }) : cause;
  }
}
