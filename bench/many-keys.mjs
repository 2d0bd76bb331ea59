import { FLINK, SPARK } from './support/peers.mjs';
import { bareLoop, fromFiles, MILLPOND, race } from './support/race.mjs';

const SIDES = { plain: fromFiles(MILLPOND, 'plain'), bare: bareLoop, flink: FLINK, spark: SPARK };

export const parts = Object.keys(SIDES);

/** The running sum over a million keys. */
export default function manyKeys(asked) {
  return race(
    1_000_000,
    asked.map((part) => SIDES[part]),
    [
      [MILLPOND, FLINK.name, 1.2],
      [MILLPOND, SPARK.name, 3],
      [MILLPOND, bareLoop.name],
    ],
  );
}
