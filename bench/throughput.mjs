import { FLINK, SPARK } from './support/peers.mjs';
import { bareLoop, fromFiles, fromSocket, MILLPOND, race } from './support/race.mjs';

const object = fromFiles('Millpond, object values', 'object', { sumOf: ({ sum }) => sum });
const timeout = fromFiles('Millpond, with a timeout', 'timeout');
const socket = fromSocket('Millpond, from a socket');
const SIDES = {
  plain: fromFiles(MILLPOND, 'plain'),
  object,
  timeout,
  socket,
  bare: bareLoop,
  flink: FLINK,
  spark: SPARK,
};

export const parts = Object.keys(SIDES);

/** The running sum over 10,000 keys, and what an object, a timeout or a socket costs it. */
export default async function throughput(asked) {
  await race(
    10_000,
    asked.map((part) => SIDES[part]),
    [
      [MILLPOND, FLINK.name, 2],
      [MILLPOND, SPARK.name, 8],
      [MILLPOND, bareLoop.name, 0.5],
      [object.name, MILLPOND, 0.6],
      [timeout.name, MILLPOND, 0.6],
      [socket.name, MILLPOND, 0.4],
    ],
  );
}
