import { counted } from '../../base/text.js';
import { describeFound } from '../run/recovery-line.js';
import { plain, styled } from '../terminal.js';
import { COUNTS, type FromJob, TIMEOUT_MS } from './protocol.js';

export interface Total {
  readonly word: string;
  readonly sent: number;
  readonly counted: number;
}

/** What the demo shows: a line for each event, or with `--json` one object at the end. */
export class Screen {
  readonly #isJson: boolean;
  readonly #startedAt = performance.now();
  readonly #timedOut = new Set<string>();
  #kills = 0;
  #url: string | undefined;

  constructor(isJson: boolean) {
    this.#isJson = isJson;
  }

  begin(): void {
    this.#say(`${styled('bold', 'Millpond demo')}

A child process counts the words that this process sends it. It is killed with
SIGKILL again and again, and nothing is sent twice. Both keep a count.
`);
  }

  show(pid: number | undefined, message: FromJob): void {
    if (message.type === 'recovered') {
      const { info } = message;
      if (info.isNew) this.#event('green', 'start', `process ${pid}, with an empty checkpoint`);
      else
        this.#event(
          'green',
          'recovered',
          `process ${pid} in ${info.durationMs} ms, at ${describeFound(info).replace(': ', `\n${' '.repeat(20)}`)}`,
        );
    }
    if (message.type === 'serving' && this.#url === undefined) {
      this.#url = message.url;
      if (this.#isJson) console.error(`The dashboard is at ${message.url}`);
      this.#event('green', 'dashboard', `watch it at ${message.url}`);
    }
    // An output may get a batch twice, so it tells repeats apart itself.
    if (message.type === 'timedOut' && !this.#timedOut.has(message.word)) {
      this.#timedOut.add(message.word);
      this.#event('yellow', 'timeout', `"${message.word}" timed out of recent, unseen for ${TIMEOUT_MS / 1000} s`);
    }
  }

  kill(pid: number | undefined, progress: string): void {
    this.#kills++;
    this.#event('red', 'SIGKILL', `process ${pid}, with ${progress}`);
  }

  finish(totals: Total[], keptAt: string | undefined): void {
    const exact = totals.every(({ sent, counted }) => sent === counted);
    const words = totals.reduce((sum, { sent }) => sum + sent, 0);
    if (this.#isJson)
      console.log(JSON.stringify({ exact, kills: this.#kills, words, timedOut: [...this.#timedOut], totals }));
    const row = (word: string, ...cells: string[]): string =>
      `  ${word.padEnd(8)}${cells.map((cell) => cell.padStart(12)).join('')}`;
    this.#say(`\n${styled('dim', row('word', 'sent', 'counted'))}`);
    for (const { word, sent, counted } of totals) {
      const verdict = sent === counted ? styled('green', 'ok') : styled('red', 'DIFFERENT');
      this.#say(`${row(word, sent.toLocaleString('en'), counted.toLocaleString('en'))}  ${verdict}`);
    }
    const summary = `${counted(words, 'word')}, ${counted(this.#kills, 'kill')}`;
    this.#say(
      `\n${exact ? styled('green', `The totals are exact: ${summary}.`) : styled('red', `The totals DIFFER: ${summary}.`)}`,
    );
    if (keptAt) this.#say(`The store is kept. Try: millpond state dump ${plain(keptAt)} ${COUNTS}`);
  }

  #event(colour: 'green' | 'red' | 'yellow', what: string, details: string): void {
    const elapsed = `${((performance.now() - this.#startedAt) / 1000).toFixed(1)} s`.padStart(7);
    this.#say(`${styled('dim', elapsed)}  ${styled(colour, what.padEnd(9))}  ${details}`);
  }

  #say(text: string): void {
    if (!this.#isJson) console.log(text);
  }
}
