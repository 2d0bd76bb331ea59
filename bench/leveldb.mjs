import { FLINK_ROCKSDB } from './support/peers.mjs';
import { fromFiles, race } from './support/race.mjs';
import { SLOW_ROUNDS } from './support/settings.mjs';

const ours = fromFiles('Millpond, LevelDB', 'leveldb', { rounds: SLOW_ROUNDS });

/** The running sum over a million keys, with the state on disk. */
export default function leveldb() {
  return race(1_000_000, [ours, FLINK_ROCKSDB], [[ours.name, FLINK_ROCKSDB.name, 1]], ', state on disk');
}
