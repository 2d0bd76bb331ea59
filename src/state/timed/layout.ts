/**
 * The rows of a step of `keyBy`. Each key is an array: the user's key, a part, and up to three more items.
 * docs/format.md lists them. A row with a deadline is a timer, whatever else it holds.
 */

/** The kind of such a state. */
export const TIMED = 'timed';
/** The key of the one row that belongs to the step itself. */
export const STEP_ROW = 'step';

/** A user's state goes by its name instead. Of one key's rows with one deadline, the lowest part falls due first. */
export const Part = { timer: 0, window: 1, pane: 2, sealed: 3, left: 4, right: 5, starts: 6, seen: 7 } as const;
/** What follows the name of a list or a map. A value has nothing after its name. */
export const Slot = { list: 0, links: 1, entries: 2 } as const;

/** What follows the user's key. */
export type Path = readonly unknown[];
