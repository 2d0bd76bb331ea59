/** `EFFORT=20 npm test` makes the fuzzers and the damage tests try twenty times as much. */
export const EFFORT = Number(process.env.EFFORT ?? 1);
