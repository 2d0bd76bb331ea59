import { type DStream, StreamingContext, seconds } from 'millpond';
import { type CrashTestReport, crashTest, faultyStorage } from 'millpond/testing';

function countWords(lines: DStream<string>): void {
  lines
    .flatMap((line) => line.split(' '))
    .map((word) => [word, 1])
    .updateStateByKey((ones, count = 0) => count + ones.length, { name: 'counts' })
    .print();
}

export const report: CrashTestReport = await crashTest(countWords, { input: [['to be'], ['or not', 'to be']] });
await crashTest((amounts) => amounts.map((amount) => amount.toFixed(2)).print(), { input: [[1.5]] });
// @ts-expect-error: the job takes strings
await crashTest(countWords, { input: [[1]] });

const storage = faultyStorage({
  fault: ({ method, number }) => (method === 'append' && number > 20 ? 'crash' : undefined),
});
new StreamingContext({ batchInterval: seconds(1) }).checkpoint(storage);
// @ts-expect-error: no such fault
faultyStorage({ fault: () => 'explode' });
