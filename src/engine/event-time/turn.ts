import { preview } from '../../base/text.js';
import { copyValue } from '../../codec/copy.js';
import { CallJournal } from '../../state/call-journal.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { TimedRows } from '../../state/timed/timed-rows.js';
import type { Failure, Outlet } from '../step.js';

/** What one kind of step is given for a batch. */
export interface Turn {
  readonly name: string;
  readonly rows: TimedRows;
  /** The old one while records are taken, and the new one while rows fall due. */
  watermark: number;
  /** The windows, timers or records that wait for the watermark. */
  open: number;
  /** The watermark has been taken back, so windows that were closed are open again. */
  readonly isReopened: boolean;
  /** Work that is for no record. If it fails, it is undone, and `about` with the key is the dead letter. */
  attempt(about: object, work: () => void): void;
  /** For a change outside the rows: it is made once the call under way can no longer be undone. */
  whenKept(change: () => void): void;
  emit(result: unknown, time: number): void;
  late(record: unknown): void;
}

/** Gathers what a step of `keyBy` gives in one batch, and takes back what a failed call has done. */
export class TimedTurn implements Turn {
  readonly name: string;
  readonly rows: TimedRows;
  readonly isReopened: boolean;
  readonly catches: boolean;
  watermark: number;
  open: number;
  readonly results: unknown[] = [];
  readonly times: number[] = [];
  readonly lateRecords: unknown[] = [];
  readonly #out: Outlet;
  readonly #journal: CallJournal | undefined;
  #call: { readonly open: number; readonly results: number; readonly changes: (() => void)[] } | undefined;

  constructor(
    name: string,
    state: KeyedState,
    out: Outlet,
    from: { watermark: number; open: number; reached?: number },
  ) {
    this.name = name;
    this.rows = new TimedRows(state);
    this.watermark = from.watermark;
    this.open = from.open;
    this.isReopened = from.reached !== undefined && from.reached > from.watermark;
    this.catches = out.catches;
    this.#out = out;
    this.#journal = out.catches ? new CallJournal(state) : undefined;
  }

  emit(result: unknown, time: number): void {
    this.results.push(result);
    this.times.push(time);
  }

  late(record: unknown): void {
    this.lateRecords.push(record);
  }

  whenKept(change: () => void): void {
    if (this.#call) this.#call.changes.push(change);
    else change();
  }

  attempt(about: object, work: () => void): void {
    this.#out.countCall();
    try {
      this.beginCall();
      work();
      this.keepCall();
    } catch (error) {
      const { key } = this.rows;
      const input = `on the key ${preview(key)}, as its time came`;
      this.failCall({ record: { key: copyValue(key), ...about }, error, input });
    }
  }

  beginCall(): void {
    if (!this.#journal) return;
    this.rows.journal = this.#journal;
    this.#call = { open: this.open, results: this.results.length, changes: [] };
  }

  keepCall(): void {
    if (!this.#call) return;
    this.#journal!.keep();
    const { changes } = this.#call;
    this.#endCall();
    for (const change of changes) change();
  }

  failCall(failure: Failure): void {
    if (this.#call) {
      this.#journal!.undo();
      this.open = this.#call.open;
      this.results.length = this.#call.results;
      this.times.length = this.#call.results;
      this.#endCall();
    }
    this.#out.reject(failure);
  }

  #endCall(): void {
    this.rows.journal = undefined;
    this.#call = undefined;
  }
}
