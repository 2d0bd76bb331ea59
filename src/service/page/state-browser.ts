import type { Status } from '../monitor/status-schema.js';
import { ask, reasonOf } from './api.js';
import { byId, fill, html, onSubmit } from './dom.js';
import { clipped, count, moment, size } from './words.js';

const PAGE_ENTRIES = 10;
const CELL_LENGTH_MAX = 300;
/** The first page of a large state waits for its keys to be put in order. */
const PAGE_MS_MAX = 120_000;
/** A member may have to read checkpoints for a page, so it rests this long between two, and this many times the last. */
const REST = { msMin: 2000, times: 5 };

interface Page {
  readonly entries: readonly { key: unknown; value: unknown }[];
  readonly cursor: string | null;
  readonly version?: number;
}

/** Pages through a state, and keeps the page that it shows up to date. */
export class StateBrowser {
  readonly #state = byId<HTMLSelectElement>('state');
  readonly #prefix = byId<HTMLInputElement>('prefix');
  readonly #isJson = byId<HTMLInputElement>('json-key');
  /** Of each page up to the one shown, after the first. */
  #cursors: string[] = [];
  #page: Page | undefined;
  #states: Status['states'] = [];
  #loads = 0;
  #isLoading = false;
  #restUntil = 0;

  constructor() {
    const turnTo = (cursors: string[]): void => {
      this.#cursors = cursors;
      this.#page = undefined;
      void this.#load();
    };
    onSubmit('search', () => turnTo([]));
    byId('search').addEventListener('input', () => turnTo([]));
    byId('previous').addEventListener('click', () => turnTo(this.#cursors.slice(0, -1)));
    byId('next').addEventListener('click', () => this.#page?.cursor && turnTo([...this.#cursors, this.#page.cursor]));
  }

  show({ states, version, phase, member }: Status): void {
    if (phase === 'recovering' && states.length === 0) return;
    this.#states = states.filter(({ kind }) => kind === 'keyed' || kind === 'timed');
    const chosen = this.#state.value;
    fill(this.#state, ...this.#states.map(({ name }) => new Option(name, name)));
    if (this.#states.some(({ name }) => name === chosen)) this.#state.value = chosen;
    const state = this.#chosen();
    const noun = state?.kind === 'timed' ? 'row' : 'key';
    fill(byId('state-size'), state ? `${count(state.keys, noun)} · ${size(state.bytes)}${member ? ' here' : ''}` : '');
    const isDue = member ? Date.now() >= this.#restUntil : this.#page?.version !== version;
    if (isDue && !this.#isLoading) void this.#load();
  }

  #chosen(): Status['states'][number] | undefined {
    return this.#states.find(({ name }) => name === this.#state.value);
  }

  async #load(): Promise<void> {
    const load = ++this.#loads;
    const state = this.#chosen();
    const query = new URLSearchParams({
      limit: String(PAGE_ENTRIES),
      prefix: this.#prefix.value,
      keyFormat: this.#isJson.checked ? 'json' : 'text',
      cursor: this.#cursors.at(-1) ?? '',
    });
    let page: Page | undefined;
    let note = 'There is no state yet.';
    this.#isLoading = true;
    const startedAt = Date.now();
    try {
      page =
        state && (await ask<Page>(`states/${encodeURIComponent(state.name)}/entries?${query}`, undefined, PAGE_MS_MAX));
      if (page) note = noteOf(page, this.#cursors.length + 1);
    } catch (error) {
      note = reasonOf(error);
    }
    // A later search has overtaken this one.
    if (load !== this.#loads) return;
    this.#isLoading = false;
    this.#restUntil = Date.now() + Math.max(REST.msMin, REST.times * (Date.now() - startedAt));
    this.#page = page;
    const cell = (value: unknown): HTMLElement => html('td', '', clipped(JSON.stringify(value), CELL_LENGTH_MAX));
    fill(byId('entries'), ...(page?.entries ?? []).map(({ key, value }) => html('tr', '', cell(key), cell(value))));
    fill(byId('page-note'), note);
    // Not `disabled`, which would take the keyboard's focus away on the last page.
    byId('previous').ariaDisabled = String(this.#cursors.length === 0);
    byId('next').ariaDisabled = String(!page?.cursor);
  }
}

function noteOf({ entries, cursor, version }: Page, number: number): string {
  if (entries.length > 0)
    return `Page ${number}, ${version === undefined ? `of all tasks, at ${moment(Date.now())}` : `at version ${version}`}`;
  if (cursor) return 'No key matches so far. More may follow.';
  return number > 1 ? 'No further key matches.' : 'No key matches.';
}
