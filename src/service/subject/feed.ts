import { MIB } from '../../base/limits.js';
import { commitsAfter, entryBefore, type LoggedCommit } from '../../checkpoint/past-commits.js';
import { bytesOfPieces, isDrop, Op, type Piece, RowReader } from '../../checkpoint/rows.js';
import { decodeValue } from '../../codec/decode.js';
import { decodeKey } from '../../codec/key.js';
import { toTaggedJson } from '../../codec/tagged-json.js';
import { isUsersKind } from '../../engine/graph.js';
import { MillpondError } from '../../errors.js';
import { decodePositions } from '../../state/positions.js';
import type { CommitWatcher, Store } from '../../state/store.js';
import { TIMED } from '../../state/timed/layout.js';
import { placeOf } from '../../state/timed/view.js';

/** The newest commits, which all readers share. One that is further behind reads the log. */
const RECENT_BYTES_MAX = 16 * MIB;
const COMMIT_OVERHEAD_BYTES = 1024;
/** Keeps proxies from closing a quiet feed, and finds a reader that has gone. */
const HEARTBEAT_MS = 15_000;

/** The change feed. Each reader pulls at its own pace and has no queue, so none can hold memory or clean-up back. */
export class Feed {
  readonly #store: Store;
  readonly #recent = new Map<number, LoggedCommit>();
  readonly #wakers = new Set<() => void>();
  #recentBytes = 0;
  #readers = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Rejects unless every commit after `since` can be had. */
  async check(since: number): Promise<void> {
    const { archive, catalog } = this.#store;
    if (since < catalog.version) await entryBefore(archive, catalog, since);
    if (since <= catalog.version) return;
    throw new MillpondError(
      'VERSION_CONFLICT',
      `The store is only at version ${catalog.version}, so ${since} is a version of another store. Read the states afresh.`,
    );
  }

  /** The text of server-sent events, one for each commit after `since`, until `signal` aborts or the store closes. */
  async *events(since: number, signal: AbortSignal): AsyncGenerator<string> {
    const store = this.#store;
    if (this.#readers++ === 0) store.watchers.add(this.#onCommit);
    try {
      // An id without data fires no event, and lets a client that reconnects before any commit resume from here.
      yield `retry: 1000\nid: ${since}\n\n`;
      for (let version = since; !signal.aborted; ) {
        if (version < store.catalog.version) {
          const recent = this.#recent.get(version + 1);
          if (!recent && store.isClosed) return;
          for await (const logged of recent ? [recent] : commitsAfter(store.archive, store.catalog, version)) {
            yield* this.#event(logged);
            version++;
            if (signal.aborted) return;
          }
        } else if (store.isClosed) return;
        else if (!(await this.#nextCommit(signal))) yield ':\n\n';
      }
    } finally {
      if (--this.#readers === 0) {
        store.watchers.delete(this.#onCommit);
        this.#recent.clear();
        this.#recentBytes = 0;
      }
    }
  }

  readonly #onCommit: CommitWatcher = (commit, pieces) => {
    this.#recent.set(commit.version, { commit, pieces });
    this.#recentBytes += bytesOfPieces(pieces) + COMMIT_OVERHEAD_BYTES;
    for (const [version, oldest] of this.#recent) {
      if (this.#recentBytes <= RECENT_BYTES_MAX || version === commit.version) break;
      this.#recent.delete(version);
      this.#recentBytes -= bytesOfPieces(oldest.pieces) + COMMIT_OVERHEAD_BYTES;
    }
    for (const wake of this.#wakers) wake();
  };

  /** False if it is time for a heartbeat instead. */
  #nextCommit(signal: AbortSignal): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (isWoken: boolean): void => {
        clearTimeout(timer);
        this.#wakers.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve(isWoken);
      };
      const wake = (): void => end(true);
      const timer = setTimeout(end, HEARTBEAT_MS, false);
      this.#wakers.add(wake);
      signal.addEventListener('abort', wake);
    });
  }

  /** In parts, since a commit may hold any number of keys. A client ignores an event that breaks off. */
  async *#event({ commit, pieces }: LoggedCommit): AsyncGenerator<string> {
    const { version, committedAt, dropped = [] } = commit;
    const kinds = new Map(commit.states.filter(({ kind }) => isUsersKind(kind)).map(({ name, kind }) => [name, kind]));
    const head = toTaggedJson({ version, committedAt, dropped, positions: decodePositions(commit.positions) });
    let text = `id: ${version}\ndata: ${head.slice(0, -1)},"changes":[`;
    const changed = new Set<string>();
    for (const part of [this.#store.archive.getPieces(commit.objects), pieces]) {
      for await (const piece of part) {
        // A drop before any of its state's rows is in `dropped`. A restore may also go through a later one.
        const changes = (isDrop(piece) ? changed : kinds).has(piece.state)
          ? changesOf(piece, kinds.get(piece.state))
          : '';
        if (changes === '') continue;
        if (changed.size > 0) yield text;
        text = changed.size > 0 ? `,${changes}` : text + changes;
        changed.add(piece.state);
      }
    }
    yield `${text}]}\n\n`;
  }
}

function changesOf(piece: Piece, kind: string | undefined): string {
  const { state, rows } = piece;
  if (isDrop(piece)) return toTaggedJson({ state, clear: true });
  const start = `{"state":${toTaggedJson(state)},"key":`;
  const changes: string[] = [];
  for (const row = new RowReader(rows); row.next(); ) {
    if (row.op === Op.touch) continue;
    const stored = decodeKey(rows, row.keyStart, row.keyStart + row.keyLength);
    const key = kind === TIMED ? placeText(stored, row.op === Op.put ? row.time : Number.NaN) : toTaggedJson(stored);
    if (key === undefined) continue;
    const value =
      row.op === Op.put && toTaggedJson(decodeValue(rows, row.valueStart, row.valueStart + row.valueLength));
    changes.push(`${start}${key},${value === false ? '"delete":true' : `"value":${value}`}}`);
  }
  return changes.join(',');
}

/** The user's key, and then which of its rows this is. */
function placeText(path: unknown, time: number): string | undefined {
  const place = Array.isArray(path) && placeOf(path, time);
  return place ? `${toTaggedJson(path[0])},"at":${toTaggedJson(place)}` : undefined;
}
