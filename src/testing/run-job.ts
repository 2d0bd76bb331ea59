import type { Logger } from '../base/logger.js';
import { checkArgument, checkOptions, functionSchema, loggerSchema } from '../base/options.js';
import { copyRecord } from '../codec/copy-record.js';
import { DStream } from '../engine/dstream.js';
import { StreamingContext } from '../streaming-context.js';
import { faultyStorage } from './faulty-storage.js';
import { ManualClock } from './manual-clock.js';
import { type JobInput, jobInputShape, scriptOf } from './script.js';

const BATCHES_MAX = 1_000_000;

/**
 * Gives a job its input batch by batch, with no disk and no waiting. It resolves to what the stream that `job` returns
 * had in each batch, and rejects if anything in the job throws, an assertion inside an output too.
 */
export async function runJob<T, R = never>(
  // biome-ignore lint/suspicious/noConfusingVoidType: a function with no `return` gives void
  job: (input: DStream<T>, ssc: StreamingContext) => DStream<R> | void | Promise<DStream<R> | void>,
  options: JobInput<T> & { readonly logger?: Logger },
): Promise<R[][]> {
  checkArgument('The first argument of runJob()', functionSchema, job);
  const shape = { ...jobInputShape(BATCHES_MAX), logger: loggerSchema.optional() };
  const { logger, ...script } = checkOptions('runJob()', shape, options);
  const { batchInterval, batches, flush } = scriptOf(script);
  const clock = new ManualClock();
  const ssc = new StreamingContext({ batchInterval, clock, logger }).checkpoint(faultyStorage());
  let results: R[] = [];
  const outputs: R[][] = [];
  const read = (rank: number) => ({
    records: [...(batches[rank] ?? [])] as T[],
    until: Math.min(rank + 1, batches.length),
  });
  const source = { initialPosition: () => 0, read, replay: (rank: number) => read(rank).records };
  const stream = await job(ssc.sourceStream(source, { name: 'runJob input' }), ssc);
  if (stream instanceof DStream) stream.foreachRDD((rdd) => rdd.foreach((record) => results.push(copyRecord(record))));
  const step = async (work: Promise<void>): Promise<void> => {
    await work;
    if (ssc.job!.failure) await ssc.awaitTermination();
    outputs.push(results);
    results = [];
  };
  await ssc.start();
  const ended = ssc.awaitTermination();
  ended.catch(() => {});
  for (const _batch of batches) await step(clock.advance(batchInterval));
  if (flush) await step(ssc.stop({ flush }));
  else await ssc.job!.finish();
  await ended;
  return outputs;
}
