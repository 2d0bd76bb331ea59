// The cases are what Apache Spark 4.3.0 put out for these programs, on one partition and a manual clock from 0.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { newLocation, startJob } from '../support/jobs.js';
import { fixture } from '../support/processes.js';
import { comparable, defineProgram } from '../support/programs.js';

const lines = readFileSync(fixture('spark-cases.jsonl'), 'utf8').trim().split('\n');
const cases = lines.map((line) => JSON.parse(line));

describe.each(['straight', 'stop', 'crash'])('%s before every batch', (restart) => {
  test.each(cases)('$name', async ({ batchInterval, batches, inputs, pipeline, order, expected }) => {
    const location = newLocation();
    const queues = structuredClone(inputs);
    const ticks = restart === 'straight' ? batches : 1;
    const delivered = [];
    for (let done = 0; done < batches; done += ticks) {
      const define = (ssc) => defineProgram(ssc, pipeline, queues);
      const job = await startJob(location, define, { at: done * batchInterval, batchInterval });
      await job.tick(ticks * batchInterval);
      await (restart === 'crash' ? job.crash() : job.stop());
      delivered.push(...job.batches);
    }
    expect(comparable(delivered, order)).toEqual(expected);
  });
});
