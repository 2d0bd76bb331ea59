import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { StepProgress } from '../checkpoint/records.js';
import type { FormatOptions } from '../state/format.js';
import type { KeyedState } from '../state/keyed-state.js';
import type { Counters } from './counters.js';
import type { Marks, Origin } from './marks.js';
import type { Records } from './records.js';
import type { LaneTime, Source } from './source.js';
import type { Adopts } from './stateless/adoption.js';
import type { Task } from './task.js';
import type { Vitals } from './vitals.js';

/** One node of a job's graph: a source, an operator or an output. It describes; each batch runs it afresh. */
export interface Step {
  /** The method that made it, such as `mapWithState`. */
  readonly operator: string;
  readonly parents: readonly Step[];
  /** The name that the user gave. */
  readonly name?: string | undefined;
  /** The kind of state that it keeps under its name, if any. */
  readonly keeps?: string | undefined;
  /** How the values of that state are checked, stored and upgraded. */
  readonly format?: FormatOptions<unknown> | undefined;
  /** What its function may keep and change later. It gets copies of any objects that others can reach. */
  readonly adopts?: Adopts | undefined;
  /** Where one object may stand in several of its results. */
  readonly repeats?: 'in a row' | 'anywhere' | undefined;
  /** The functions and settings that tell it from another step of its operator. */
  readonly traits?: readonly unknown[] | undefined;
  readonly source?: Source;
  /** What it does with records' times. Past a step without it, they are gone. */
  readonly timing?: 'gives' | 'keeps' | 'needs' | undefined;
  readonly isOutput?: boolean;
  /** Set on an output that works beside the batches. */
  readonly queue?: Queue;
  /** Where an output writes, if no other may write there too. */
  readonly destination?: string;
  /** Completes "Two outputs save to it, ...", for a destination that is not files. */
  readonly clashAdvice?: string;
  /** Set on a window. What follows it runs only in the batches that are its slides. */
  readonly slide?: number;
  /** Throws `Unshareable` if its options or its function would mean something else in a cluster. */
  checkShareable?(name: string): void;
  /** After recovery. It throws if what is stored does not suit the step, and what it changes commits with the migrations. */
  resume?(host: ResumeHost): Promise<void>;
  /** Of a step that gives times: how far the lanes of that source have come. */
  laneTimes?(source: string): LaneTime;
  /** How far it has come in time. */
  progress?(): StepProgress;
  /** Sets in its state what has moved with the clock alone, since a commit is about to be made anyway. */
  save?(): void;
  /** After recovery, and before any batch. It throws if what is stored does not suit the step. */
  open?(host: StepHost): void;
  /** The slide that must not be skipped, since it is the first to show the step's newest records. */
  owedSlide?(): number | undefined;
  /** After the last batch of a clean stop. What it sets in its state is committed. */
  leave?(): void;
  /** The job has ended. */
  close?(): void;
  /** `name` is the user's, or else the operator and rank. */
  begin(batch: Batch, name: string, out: Outlet): StepRun;
}

/** Committed records on their way out. */
export interface Queue {
  /** Those that are neither delivered nor given up. */
  readonly waiting: number;
  readonly isFull: boolean;
  /** Whether some have been given up, which only a batch can make dead letters. */
  readonly hasGivenUp: boolean;
  status(): QueueStatus;
  /** Once any unfinished batch has been run again. */
  start(): void;
  /** Resolves when the next record is delivered or given up. */
  settled(): Promise<void>;
  /** Makes no more calls. Those in flight get a while to end, unless `signal` aborts. */
  stop(signal: AbortSignal): Promise<void>;
}

export interface QueueStatus {
  readonly waiting: number;
  readonly maxWaiting: number;
  /** These three count from the job's start. */
  readonly delivered: number;
  readonly failedCalls: number;
  readonly givenUp: number;
  /** For how long the oldest record in hand has been tried, and its last error. */
  readonly tryingMs: number;
  readonly lastError: string | undefined;
}

/** What a call that is tried again waits with. */
export interface Waits {
  /** A batch holds a manual clock still, so these timers go by real time too. */
  readonly timers: Clock;
  readonly random: () => number;
}

/** A user's function threw, or a key or a value was refused. */
export interface Failure {
  readonly record: unknown;
  readonly error: unknown;
  readonly origin?: Origin | undefined;
  /** Completes "failed ...", if "on the record" would be wrong. */
  readonly input?: string;
  /** The step to name, if it is another. */
  readonly step?: string;
  /** The record was not of this batch. */
  readonly isEarlier?: boolean;
}

export interface ResumeHost {
  readonly name: string;
  readonly state: KeyedState;
  readonly location: string;
  readonly dropState: readonly string[];
  readonly logger: Logger;
  /** Call it between pages of a long change. */
  relieve(): Promise<void>;
}

/** No record with an earlier time is expected any more. */
export interface Watermark {
  readonly value: number;
  /** The lane or the step that keeps it from going further. */
  readonly heldBy?: string | undefined;
  /** It has long stood still for want of records, and will until one comes. */
  readonly isStuck?: boolean;
  readonly isByClock?: boolean;
}

export interface StepHost extends Waits {
  readonly name: string;
  readonly state: KeyedState;
  /** The tick from which slides are counted. */
  readonly origin: number;
  readonly logger: Logger;
  readonly task: Task | undefined;
  /** With a batch's time, it identifies the batch. It stays the same through restarts, restores and copies. */
  readonly storeId: string;
  /** Rejects with `FENCED` if another process has taken the store over. */
  checkWriter(): Promise<void>;
  /** Whether the step's failed records become dead letters. */
  readonly catches: boolean;
  /** Stops the job. */
  fail(error: unknown): void;
}

/** A step within one batch. The methods are called in this order, and each is awaited. */
export interface StepRun {
  start?(): Promise<void>;
  /** Takes a chunk of its parent's records. It may keep the array, and must not change it. `side` says which parent. */
  push?(records: readonly unknown[], side: number, marks?: Marks): void | Promise<void>;
  /** Takes all of its parent's records as a view, in place of `push`. */
  takeView?(view: Records<unknown>, side: number): void;
  /** Its parents have finished. */
  finish?(): Promise<void>;
  /** The batch's plan is durable. Only outputs have this. */
  deliver?(idle: boolean): Promise<void>;
  /** The batch has committed. */
  committed?(): Promise<void>;
}

/** Where a step sends its records. */
export interface Outlet {
  push(records: readonly unknown[], marks?: Marks): Promise<void>;
  /** Sends a whole state. It is read only for the consumers that cannot take it as a view. */
  pushView(view: Records<unknown>): Promise<void>;
  /** Whether the step's failed records become dead letters. Each call must then be one that can be undone. */
  readonly catches: boolean;
  /** Makes a dead letter, or throws the error that stops the job. */
  reject(failure: Failure): void;
  /** Counts a call that was for no record, such as a timer's, among those that could have failed. */
  countCall(): void;
}

export interface Upstream {
  readonly source: Source;
  /** What it read for this batch, if anything. */
  readonly range: unknown;
}

/** What steps know of the batch that runs them. */
export interface Batch extends Waits {
  readonly time: number;
  readonly task: Task | undefined;
  /**
   * Every record that came before this time has been read, so earlier deadlines are due. It is the batch's time unless
   * input may be waiting, and is known once the sources have been read.
   */
  readonly completeUntil: number;
  /** Whether the sources gave anything to commit. It is known once they have been read. */
  readonly hasInput: boolean;
  /** True in the last batch of a run that ends with a flush. */
  readonly isFlush: boolean;
  /** Whether the job's clock is the user's own, and the time by the system's. */
  readonly hasOwnClock: boolean;
  systemTime(): number;
  readonly logger: Logger;
  /** True if recovery is running it again. */
  readonly replayed: boolean;
  /** Aborts when the job gives the batch up. */
  readonly signal: AbortSignal;
  readonly counters: Counters;
  readonly vitals: Vitals;
  /** How many records it has had, or these steps have. Each is given with its number of failures. */
  recordsTaken(failures: ReadonlyMap<string, number>): number;
  /** Whether it falls on a slide of that length. */
  isSlide(slide: number): boolean;
  /** Has the batch planned and committed, though it may change no state. */
  record(): void;
  /** Keeps a fact with the plan, for `hasNote` to tell when the batch is run again. */
  note(fact: string): void;
  hasNote(fact: string): boolean;
  /** As `note`, for a number that `recall` gives back. */
  remember(name: string, value: number): void;
  recall(name: string): number | undefined;
  /** The same for bytes. */
  log(name: string, bytes: Buffer): void;
  logged(name: string): Buffer | undefined;
  /** The least of these steps' watermarks, once they have finished. */
  watermarkOf(steps: readonly Step[]): Watermark;
  passOn(step: Step, watermark: Watermark): void;
  /** The lanes with input left, for each source that feeds the step. It is known once they have been read. */
  waitingLanes(step: Step): Map<string, readonly string[]>;
  stateOf(step: Step): KeyedState;
  /** The sources that feed these steps, in the job's order. Their ranges are known once they have been read. */
  upstreamOf(steps: readonly Step[]): Upstream[];
  /** True the one time that a step's state is not in the checkpoint yet. The batch is then recorded, come what may. */
  seeds(step: Step): boolean;
  /** Notes that keys could time out, were no input waiting. */
  holdExpiry(): void;
  /** Call it between chunks, when no draft is in use. It bounds memory, and lets the event loop turn. */
  pause(): Promise<void>;
}
