// The soak's job. Its receiver makes up records as fast as the job takes them, each for a key that soon expires.
import { readdirSync, writeSync } from 'node:fs';
import { Receiver, StateSpec, StreamingContext } from 'millpond';
import { amountOf, GROUP_RECORDS } from './amounts.mjs';

const RECORDS_PER_KEY = 4;
const location = process.argv[2];
/** 0 only uses up what is logged. */
const life = Number(process.argv[3]);

/** Written at once, so that the soak has it even if a kill comes next. */
const tell = (message) => writeSync(1, `${JSON.stringify(message)}\n`);

class Generator extends Receiver {
  async onStart() {
    for (let sent = 0; !this.isStopped(); ) {
      await this.storeAll(Array.from({ length: GROUP_RECORDS }, () => [life, sent, amountOf(sent++)]));
      tell({ acknowledged: sent });
    }
  }
  onStop() {}
}

function createContext() {
  const ssc = new StreamingContext({ batchInterval: 100, maxBacklogBytes: 4 * 1024 * 1024 });
  const records = ssc.receiverStream(new Generator(), { name: 'records' });
  const sum = (amounts, total = 0) => amounts.reduce((a, b) => a + b, total);
  records.map(([of]) => [of, 1]).updateStateByKey(sum, { name: 'counts' });
  const session = (_key, amount, state) => {
    if (state.isTimingOut()) return ['all', state.get()];
    state.update((state.getOption() ?? 0) + amount);
    return undefined;
  };
  records
    .map(([of, number, amount]) => [`${of}/${Math.floor(number / RECORDS_PER_KEY)}`, amount])
    .mapWithState(StateSpec.function(session, { name: 'live', timeout: 1000 }))
    .updateStateByKey(sum, { name: 'expired' })
    .foreachRDD(() => {});
  return ssc;
}

const ssc = await StreamingContext.getOrCreate(location, createContext);
await ssc.start({ once: life === 0 });
setInterval(() => tell({ memory: process.memoryUsage.rss(), handles: readdirSync('/dev/fd').length }), 250).unref();
await ssc.awaitTermination();
