/** `EFFORT=20` makes the fuzzers, the damage tests and the kills on real servers try twenty times as much. */
export const EFFORT = Number(process.env.EFFORT ?? 1);
