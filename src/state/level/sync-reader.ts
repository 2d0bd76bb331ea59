import { createRequire } from 'node:module';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { asBuffer } from '../../codec/bytes.js';

const ANSWER_MS_MAX = 120_000;

/** As text, so that it runs the same from source and from the built package. */
const WORKER = `
const { workerData: { module, path, options, port, answered } } = require('node:worker_threads');
let db;
port.on('message', async (range) => {
  try {
    db ??= new (require(module).Level)(path, options);
    await db.open();
    const iterator = db.iterator(range);
    const entries = await iterator.nextv(range.limit).finally(() => iterator.close());
    port.postMessage({ entries: entries.map((entry) => entry.map((bytes) => new Uint8Array(bytes ?? 0))) });
  } catch (error) {
    port.postMessage({ error: String(error.cause?.message ?? error.message) });
  }
  Atomics.store(answered, 0, 1);
  Atomics.notify(answered, 0);
});`;

/**
 * LevelDB's iterators are asynchronous, and `collect()` is not. So a second thread shares the database, and this one
 * waits for it.
 */
export class SyncReader {
  readonly #worker: Worker;
  readonly #port: MessagePort;
  readonly #answered = new Int32Array(new SharedArrayBuffer(4));

  constructor(path: string, options: object) {
    const { port1, port2 } = new MessageChannel();
    const module = createRequire(import.meta.url).resolve('level');
    const workerData = { module, path, options, port: port2, answered: this.#answered };
    this.#port = port1;
    this.#worker = new Worker(WORKER, { eval: true, execArgv: [], workerData, transferList: [port2] });
    this.#worker.unref();
  }

  read(range: object): [Buffer, Buffer][] {
    Atomics.store(this.#answered, 0, 0);
    this.#port.postMessage(range);
    Atomics.wait(this.#answered, 0, 0, ANSWER_MS_MAX);
    const answer = receiveMessageOnPort(this.#port)?.message as
      | { entries?: [Uint8Array, Uint8Array][]; error?: string }
      | undefined;
    if (!answer?.entries) throw new Error(answer?.error ?? 'a read got no answer');
    return answer.entries.map(([key, value]) => [asBuffer(key), asBuffer(value)]);
  }

  async close(): Promise<void> {
    await this.#worker.terminate();
  }
}
