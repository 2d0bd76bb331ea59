/** Keeps the membership in a thread of its own, so that heartbeats go on while a user's function blocks the event loop. */
import { Worker } from 'node:worker_threads';
import { deferred } from '../../base/async.js';
import type { ClientOptions, KafkaSecret } from '../../connectors/kafka/protocol/client-options.js';
import { asMillpondError, type ErrorCode, MillpondError, messageOf } from '../../errors.js';
import type { Group, GroupListener, Terms } from '../broker.js';
import type { Change, View } from '../sharing.js';
import { KafkaGroup } from './group.js';

export interface ThreadData {
  readonly client: ClientOptions;
  readonly terms: Terms;
  /** The field of `sasl` that is a function, which only the main thread can call. */
  readonly asksFor: string | undefined;
}

export type ToThread = { change: Change } | { secret?: string; failed?: string } | 'leave';
export type FromThread =
  { view: View } | { trouble: 'onProblem' | 'onFailure'; code: ErrorCode; message: string } | 'secret' | 'left';

export function joinInThread(client: ClientOptions, terms: Terms, listener: GroupListener): Group {
  const [asksFor, ask] = Object.entries(client.sasl ?? {}).find(([, value]) => typeof value === 'function') ?? [];
  const sent = asksFor ? ({ ...client, sasl: { ...client.sasl, [asksFor]: '' } } as ClientOptions) : client;
  if (
    Object.entries(client.tls ?? {}).some(([name, value]) => typeof value === 'function' || name === 'secureContext')
  ) {
    const problem =
      'The option tls holds a function or a secureContext, so heartbeats cannot have a thread of their own, and stop while your code blocks. Leave it out, or raise the session timeout above your longest batch.';
    listener.onProblem(new MillpondError('UNSUPPORTED', problem));
    return new KafkaGroup(client, terms, listener);
  }
  const workerData: ThreadData = { client: sent, terms, asksFor };
  const thread = new Worker(new URL('./group-thread.js', import.meta.url), { workerData, execArgv: [] });
  const tell = (message: ToThread): void => thread.postMessage(message);
  const left = deferred();
  thread.on('error', (error) => listener.onFailure(asMillpondError(error))).on('exit', () => left.resolve());
  thread.on('message', (message: FromThread) => {
    if (message === 'left') void thread.terminate();
    else if (message === 'secret') {
      (async () => (ask as Exclude<KafkaSecret, string>)())().then(
        (secret) => tell({ secret }),
        (error) => tell({ failed: messageOf(error) }),
      );
    } else if ('view' in message) listener.onView(message.view);
    else listener[message.trouble](new MillpondError(message.code, message.message));
  });
  return {
    change: (change) => tell({ change }),
    leave() {
      tell('leave');
      return left.promise;
    },
  };
}
