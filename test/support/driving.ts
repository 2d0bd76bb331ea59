import { newLocation, startJob } from './jobs.js';

/**
 * Gives each batch to a job's `input`, and resolves to what each of the streams that `define` returns had in each.
 * With `restart`, the job is stopped or crashed after every batch. With `flush`, one more batch is a flush.
 */
export async function drive(define, batches, { restart, flush = false, location = newLocation(), ...options } = {}) {
  const queue = [];
  const seen = [];
  const logs = [];
  const start = (at) =>
    startJob(
      location,
      (ssc) => {
        for (const [name, stream] of Object.entries(define(ssc.queueStream(queue, { name: 'input' }), ssc))) {
          stream?.foreachRDD((rdd) => Object.assign(seen.at(-1), { [name]: rdd.collect() }));
        }
        ssc.on('batchCompleted', (info) => Object.assign(seen.at(-1), { info }));
      },
      { at, ...options },
    );
  const end = async (job, how) => {
    await job.ssc.stop(how);
    await job.ssc.awaitTermination();
    logs.push(...job.logs);
  };
  const first = options.at ?? 0;
  let job = await start(first);
  for (const [rank, records] of batches.entries()) {
    seen.push({});
    queue.push(records);
    await job.tick();
    if (job.ssc.getState() === 'STOPPED') break;
    if (!restart) continue;
    await end(job, { graceful: restart === 'stop' });
    job = await start(first + 1000 * (rank + 1));
  }
  if (flush) seen.push({});
  await end(job, { flush });
  return Object.assign(seen, { logs, location });
}
