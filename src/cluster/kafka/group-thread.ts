/** The far side of `joinInThread`. */
import { parentPort, workerData } from 'node:worker_threads';
import { type Deferred, deferred } from '../../base/async.js';
import { KafkaGroup } from './group.js';
import type { FromThread, ThreadData, ToThread } from './threaded-group.js';

const { client, terms, asksFor } = workerData as ThreadData;
const tell = (message: FromThread): void => parentPort!.postMessage(message);
const asked: Deferred<string>[] = [];

function askForSecret(): Promise<string> {
  asked.push(deferred());
  tell('secret');
  return asked.at(-1)!.promise;
}

if (asksFor) Object.assign(client.sasl!, { [asksFor]: askForSecret });
const group = new KafkaGroup(client, terms, {
  onView: (view) => tell({ view }),
  onProblem: ({ code, message }) => tell({ trouble: 'onProblem', code, message }),
  onFailure: ({ code, message }) => tell({ trouble: 'onFailure', code, message }),
});

parentPort!.on('message', (message: ToThread) => {
  if (message === 'leave') void group.leave().then(() => tell('left'));
  else if ('change' in message) group.change(message.change);
  else if (message.failed === undefined) asked.shift()!.resolve(message.secret!);
  else asked.shift()!.reject(new Error(message.failed));
});
