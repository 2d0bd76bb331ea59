// A receiver of your own. It reads lines from a TCP server, and answers each with "ok" once no crash can lose it.
// Start `nc -lk 9999`, type into it, and run
//   millpond run examples/custom-receiver.ts --checkpoint ./checkpoint -- localhost 9999
import { connect, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { Receiver, StreamingContext, seconds } from 'millpond';

class AcknowledgingReceiver extends Receiver<string> {
  readonly #address: { host: string; port: number };
  #socket: Socket | undefined;

  constructor(host: string, port: number) {
    super();
    this.#address = { host, port };
  }

  /** If this fails, as when the server is away, the job calls it again after a wait. */
  async onStart(): Promise<void> {
    const socket = connect(this.#address);
    this.#socket = socket;
    for await (const line of createInterface({ input: socket })) {
      if (socket !== this.#socket) return;
      await this.store(line);
      if (socket.writable) socket.write('ok\n');
    }
    if (socket === this.#socket) this.restart('the server closed the connection');
  }

  onStop(): void {
    this.#socket?.destroy();
    this.#socket = undefined;
  }
}

export default function createContext([host = 'localhost', port = '9999']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc.receiverStream(new AcknowledgingReceiver(host, Number(port)), { name: 'lines' }).print();
  return ssc;
}
