import type { Source } from '../engine/source.js';
import type { MillpondError } from '../errors.js';
import type { Change, View } from './sharing.js';

export interface Partition {
  readonly topic: string;
  readonly partition: number;
}

export interface Position extends Partition {
  readonly offset: number;
}

/** What a task tells the other members. The offset is for lag monitors. */
export interface Note extends Position {
  readonly text: string;
}

export interface Message {
  readonly partition: number;
  readonly bytes: Uint8Array;
}

/** What a member needs of Kafka. Each call is tried once, and rejects with `UNAVAILABLE` or `NOT_FOUND` if waiting may help. */
export interface Broker {
  /** The number of partitions of each. */
  sizesOf(topics: readonly string[]): Promise<number[]>;
  /** Makes a topic that keeps its records until they are trimmed, unless it exists. */
  createTopic(topic: string, partitions: number): Promise<void>;
  /** Those that exist and may be deleted. */
  deleteTopics(topics: readonly string[]): Promise<void>;
  /** Appends the messages in order, durably once it resolves. After a rejection a first part of them may land, at any time. */
  send(topic: string, messages: readonly Message[]): Promise<void>;
  /** Reads one partition from its beginning, as records `{ value: Buffer }`. It has `lag`, and keeps its offset in its state. */
  reader(partition: Partition, settings: { readonly batchInterval: number; readonly skipsLosses: boolean }): Source;
  /** Deletes the records before each position. */
  trim(positions: readonly Position[]): Promise<void>;
  /** Replaces the notes of these partitions. */
  post(board: string, notes: readonly Note[]): Promise<void>;
  notes(board: string, partitions: readonly Partition[]): Promise<Note[]>;
  /** Stays in the group until it is left, through outages and evictions. */
  join(terms: Terms, listener: GroupListener): Group;
  /** The names of the group's members now, or `undefined` while it is changing. */
  membersOf(group: string): Promise<string[] | undefined>;
  close(): void;
}

export interface Terms {
  readonly group: string;
  readonly member: string;
  readonly sessionTimeout: number;
  readonly once: boolean;
  /** The number of tasks of each stage. */
  readonly sizes: readonly number[];
  /** All members must agree on these, and on `once`. Each is a short digest. */
  readonly clusterId: string;
  readonly location: string;
  readonly era: number;
  readonly graph: string;
}

export interface GroupListener {
  onView(view: View): void;
  /** Worth a warning. The membership goes on, or will be taken up again. */
  onProblem(problem: MillpondError): void;
  /** It has ended. */
  onFailure(error: MillpondError): void;
}

export interface Group {
  /** Joins again, with the change. */
  change(change: Change): void;
  /** It never rejects. */
  leave(): Promise<void>;
}
