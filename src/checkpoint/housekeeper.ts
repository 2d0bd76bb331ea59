import type { Logger } from '../base/logger.js';
import { hasCode, messageOf } from '../errors.js';
import type { Archive } from './archive.js';
import { copyCatalog } from './catalog.js';
import type { Catalog, Manifest } from './records.js';
import type { Recovered } from './recovery.js';
import { cleanUp, type Horizon } from './retention.js';
import { isSnapshotDue, type RowSource, writeSnapshot } from './snapshot.js';

/** The end of the durable log, which moves on as the writer commits. */
export interface Head {
  readonly catalog: Catalog;
  logIndex: number;
}

/** A writer's background work: snapshots, clean-up and trimming. A failure here never holds up a commit. */
export class Housekeeper {
  readonly #archive: Archive;
  readonly #source: RowSource | undefined;
  readonly #head: Head;
  readonly #logger: Logger;
  readonly #identity: Pick<Horizon, 'writer' | 'recoveredVersion'>;
  readonly #abort = new AbortController();
  #newest: Manifest | undefined;
  #weight: number;
  #trimmedTo = 0;
  /** Calls of `exclusively` that wait, which come before the next snapshot. */
  #waiting = 0;
  #upkeep: Promise<void> | undefined;
  #trimming: Promise<void> | undefined;

  /** Starts once the writer's own record and mark are durable. Without a `source` it makes no snapshots. */
  constructor(archive: Archive, source: RowSource | undefined, head: Head, recovered: Recovered, logger: Logger) {
    this.#archive = archive;
    this.#source = source;
    this.#head = head;
    this.#logger = logger;
    this.#identity = { writer: head.catalog.sequence, recoveredVersion: head.catalog.version };
    this.#newest = recovered.snapshot;
    // Damage has used up the spare snapshot, so the next snapshot is due at once.
    this.#weight = recovered.passedOver.length > 0 ? Number.POSITIVE_INFINITY : recovered.logWeight;
    this.#startUpkeep(this.#cleanUp(undefined));
    this.logged(0);
  }

  /** The log has grown by `weight`. */
  logged(weight: number): void {
    this.#weight += weight;
    if (!this.#upkeep && this.#isDue()) this.#startUpkeep(this.#snapshot());
    if (!this.#trimming && this.#trimmedTo < this.#head.catalog.received) {
      this.#trimming = this.#trimReceived().finally(() => {
        this.#trimming = undefined;
      });
    }
  }

  /** Runs `work` while no snapshot is made and nothing is removed, and cleans up after it. */
  async exclusively<T>(work: () => Promise<T>): Promise<T> {
    this.#waiting++;
    while (this.#upkeep) await this.#upkeep;
    this.#waiting--;
    const result = work();
    this.#startUpkeep(Promise.allSettled([result]).then(() => this.#cleanUp(undefined)));
    return result;
  }

  /** Gives up a snapshot in progress. */
  abort(): void {
    this.#abort.abort();
  }

  async idle(): Promise<void> {
    while (this.#upkeep || this.#trimming) await (this.#upkeep ?? this.#trimming);
  }

  #isDue(): boolean {
    if (!this.#source || this.#abort.signal.aborted) return false;
    return isSnapshotDue(this.#weight, this.#head.catalog, this.#archive.tuning);
  }

  #startUpkeep(work: Promise<void>): void {
    this.#upkeep = work.finally(() => {
      this.#upkeep = undefined;
      if (this.#waiting === 0 && this.#isDue()) this.#startUpkeep(this.#snapshot());
    });
  }

  async #snapshot(): Promise<void> {
    // Also after a failure, the next try waits until as much log has come again.
    this.#weight = 0;
    const start = { catalog: copyCatalog(this.#head.catalog), logIndex: this.#head.logIndex };
    const previous = this.#newest;
    await this.#attempt('write a snapshot', async () => {
      this.#newest = await writeSnapshot(this.#archive, this.#source!, start, this.#abort.signal);
      this.#logger.debug({ version: start.catalog.version }, 'Wrote a snapshot');
    });
    await this.#cleanUp(this.#newest === previous ? undefined : { newest: this.#newest!, previous });
  }

  #cleanUp(kept: Horizon['kept']): Promise<void> {
    const { sequence, savepoints } = this.#head.catalog;
    const horizon = {
      ...this.#identity,
      sequence,
      kept,
      savepoints: [...savepoints.values()].map(({ object }) => object),
    };
    return this.#attempt('remove old files', () => cleanUp(this.#archive, horizon));
  }

  async #trimReceived(): Promise<void> {
    while (this.#trimmedTo < this.#head.catalog.received) {
      // Only the durable catalog says what is used: a crash would need the blocks of a batch that has not committed.
      this.#trimmedTo = this.#head.catalog.received;
      await this.#attempt('trim the received log', async () =>
        (await this.#archive.receivedLog()).trim(this.#trimmedTo),
      );
    }
  }

  async #attempt(task: string, work: () => Promise<void>): Promise<void> {
    if (this.#abort.signal.aborted) return;
    try {
      await work();
    } catch (error) {
      if (this.#abort.signal.aborted || hasCode(error, 'FENCED', 'CLOSED')) return;
      this.#logger.warn(
        { location: this.#archive.location },
        `Could not ${task}, and will try again later: ${messageOf(error)}.`,
      );
    }
  }
}
