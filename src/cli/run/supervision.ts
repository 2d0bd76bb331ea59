/** What a supervisor and its workers say to each other. `run --restart` has one worker. */
import type { Failure } from '../exit.js';

/** Set for a worker, to its rank from 0. */
export const WORKER = 'MILLPOND_SUPERVISED';

/** The supervisor's request for a graceful stop. A signal would count as the second, after a Ctrl-C that reached both. */
export const STOP = 'stop';

export type FromWorker =
  /** Its last word. The supervisor shows it, so that an error which all workers meet is shown once. */
  | { readonly type: 'millpond:failed'; readonly failure: Failure }
  /** On a location with locks, again and again from the moment that it has joined the group. */
  | { readonly type: 'millpond:alive'; readonly name: string; readonly sessionTimeout: number }
  /** The names of the group's members, as of less than a session timeout ago. */
  | { readonly type: 'millpond:members'; readonly names: readonly string[] };

/** This process's rank, if it is a worker. A command that its job starts in turn is none, so it can be asked once. */
export function takeWorkerRank(): number | undefined {
  const rank = process.env[WORKER];
  delete process.env[WORKER];
  return rank === undefined || process.send === undefined ? undefined : Number(rank);
}

/** Resolves to false if the supervisor has gone. */
export function tellSupervisor(message: FromWorker): Promise<boolean> {
  return new Promise((resolve) => process.send!(message, (error: unknown) => resolve(!error)));
}

export function onSupervisorStop(stop: () => void): void {
  process.on('message', (message) => message === STOP && stop()).on('disconnect', stop);
  if (!process.connected) stop();
}
