import type { RowSink } from '../checkpoint/recovery.js';
import type { Table } from './table.js';

/** Where the tables live while a store is open. It is independent of where they are checkpointed. */
export interface StateBackend extends RowSink {
  /** The state's table, which is empty if it is new. */
  table(state: string): Table;
  close(): Promise<void>;
}
