/** The job that the demo kills: a word count from a receiver, through the public API alone. */
import { setTimeout } from 'node:timers/promises';
import { type MillpondError, Receiver, type State, StateSpec, StreamingContext } from '../../index.js';
import { BATCH_MS, COUNTS, type FromJob, TIMEOUT_MS, type ToJob } from './protocol.js';

/** The output takes as long as a write to a database might, so that a kill can land in it. */
const OUTPUT_MS = 100;

function tell(message: FromJob): Promise<unknown> {
  return new Promise((sent) => process.send!(message, sent));
}

class ParentReceiver extends Receiver<string> {
  readonly #onMessage = (message: ToJob): void => {
    // A failure to log stops the job, which reports it.
    if (message.type === 'lines')
      this.storeAll(message.lines).then(
        () => tell({ type: 'logged' }),
        () => {},
      );
  };

  onStart(): void {
    process.on('message', this.#onMessage);
    void tell({ type: 'ready' });
  }

  onStop(): void {
    process.off('message', this.#onMessage);
  }
}

function createContext(): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: BATCH_MS });
  const words = ssc
    .receiverStream(new ParentReceiver(), { name: 'lines' })
    .flatMap((line) => line.split(' '))
    .map((word) => [word, 1]);

  const count = (_word: string, one: number | undefined, state: State<number>): void =>
    state.update((state.getOption() ?? 0) + (one ?? 0));
  words.mapWithState(StateSpec.function(count).name(COUNTS)).foreachRDD(async (_rdd, _time, { idle }) => {
    if (!idle) await Promise.all([tell({ type: 'delivering' }), setTimeout(OUTPUT_MS)]);
  });

  const watch = (word: string, _one: number | undefined, state: State<boolean>): string | undefined => {
    if (state.isTimingOut()) return word;
    state.update(true);
    return undefined;
  };
  words
    .mapWithState(StateSpec.function(watch).name('recent').timeout(TIMEOUT_MS))
    .foreachRDD((rdd) => rdd.foreach((word) => tell({ type: 'timedOut', word })));
  return ssc;
}

try {
  const ssc = await StreamingContext.getActiveOrCreate(process.argv[2]!, createContext);
  if (process.argv[3] !== undefined) {
    const { listen, serveOn } = await import('../http.js');
    const server = await listen(process.argv[3]);
    serveOn(server, ssc);
    await tell({ type: 'serving', url: server.url });
  }
  ssc.on('recovered', (info) => tell({ type: 'recovered', info }));
  process.on('message', (message: ToJob) => message.type === 'stop' && ssc.stop().catch(() => {}));
  process.on('disconnect', () => process.exit(1));
  await Promise.all([ssc.awaitTermination(), ssc.start()]);
  process.exit(0);
} catch (error) {
  await tell({ type: 'failed', code: (error as MillpondError).code, message: (error as MillpondError).message });
  process.exit(1);
}
