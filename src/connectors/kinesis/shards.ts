import { preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import type { Client, Description, RawRecord, ShardInfo } from './client.js';
import { Cursor } from './cursor.js';
import type { Positions } from './positions.js';

/** A quiet shard's time is worth saving this often in a retention period. */
const SAVES_PER_RETENTION = 24;
const LOSSES_SHOWN = 20;

export interface OpenShard extends ShardInfo {
  readonly cursor: Cursor;
}

/** Which shards may be read, how far each has been, and what has been lost. */
export class Shards {
  /** Loss of records from before this time is not reported: it has been, or they aged out as the job first began. */
  excusedUpTo = 0;
  #description: Description = { createdAt: 0, retentionMs: Number.POSITIVE_INFINITY, shards: [] };
  readonly #cursors = new Map<string, Cursor>();
  /** Up to when a shard is known to have no unread record. It is ahead of its row, since an idle job writes nothing. */
  readonly #quietUpTo = new Map<string, number>();
  readonly #client: Client;
  readonly #positions: Positions;
  readonly #onLoss: (error: MillpondError) => void;

  /** If `onLoss` returns, reading goes on with what is left. */
  constructor(client: Client, positions: Positions, onLoss: (error: MillpondError) => void) {
    this.#client = client;
    this.#positions = positions;
    this.#onLoss = onLoss;
  }

  /** Takes a new list of the shards. */
  adopt(description: Description): void {
    const positions = this.#positions;
    const stream = positions.origin!;
    const { createdAt, retentionMs, shards } = description;
    this.#description = description;
    if (stream.createdAt === undefined) positions.setOrigin({ ...stream, createdAt });
    else if (stream.createdAt !== createdAt) {
      this.#lose('was deleted and made again, so any records that the old one had left are gone', this.#unfinished());
      for (const id of [...positions.rows.keys()]) positions.set(id, undefined);
      for (const id of [...this.#cursors.keys()]) this.#close(id);
      positions.setOrigin({ ...stream, createdAt, startedAt: createdAt });
    }
    // A shard that is merely missing from one list keeps its row. It is forgotten once its records cannot be there.
    const listed = new Set(shards.map(({ id }) => id));
    const horizon = this.#client.now() - retentionMs;
    const gone = [...positions.rows.keys()].filter((id) => !listed.has(id) && this.#timeOf({ id }) < horizon);
    const lost = this.#unfinished().filter((id) => gone.includes(id));
    if (lost.length > 0) this.#lose('no longer has shards that were not read to their end', lost);
    for (const id of gone) {
      positions.set(id, undefined);
      this.#close(id);
    }
  }

  /** The shards whose parents are finished. Those that hold a page come first, and then those furthest behind. */
  readable(): OpenShard[] {
    const rows = this.#positions.rows;
    const listed = new Set(this.#description.shards.map(({ id }) => id));
    const isDone = (id: string): boolean => (rows.has(id) ? !!rows.get(id)!.isFinished : !listed.has(id));
    const rank = ({ cursor }: OpenShard): number => (cursor.records.length > 0 ? -1 : cursor.fetchedUpTo);
    return this.#description.shards
      .filter(({ id, parents }) => !isDone(id) && parents.every(isDone))
      .map((shard) => ({ ...shard, cursor: this.#cursorOf(shard) }))
      .sort((a, b) => rank(a) - rank(b));
  }

  /** Kinesis passes over records that have aged out without a word, so they are told by the time. */
  checkAge(shards: readonly OpenShard[]): void {
    const { retentionMs } = this.#description;
    const now = Math.max(this.#client.now(), ...shards.map(({ cursor }) => cursor.fetchedUpTo));
    const lost = shards.filter((shard) => Math.max(this.#timeOf(shard), this.excusedUpTo) < now - retentionMs);
    if (lost.length === 0) return;
    const until = new Date(now - retentionMs).toISOString();
    const problem = `keeps records for ${retentionMs / 3_600_000} hours, so any from before ${until} have aged out unread`;
    this.#lose(
      problem,
      lost.map(({ id }) => id),
    );
    this.excusedUpTo = now;
  }

  /** Moves a shard's position past `taken`, which have been removed from its cursor. */
  advance(shard: OpenShard, taken: readonly RawRecord[]): void {
    const { id, cursor } = shard;
    const { rows, origin: stream } = this.#positions;
    const after = taken.at(-1)?.sequenceNumber ?? rows.get(id)?.after;
    const time = Math.max(cursor.records[0]?.timestamp ?? cursor.fetchedUpTo, stream!.from);
    if (cursor.records.length === 0 && cursor.rest === 'ended') {
      this.#positions.set(id, { after, time: Math.max(time, this.#timeOf(shard)), isFinished: true });
      this.#close(id);
    } else if (taken.length > 0) this.#positions.set(id, { after, time });
    else this.#quietUpTo.set(id, time);
  }

  /** Saves how long shards have been quiet, since a restart could not tell that from records that aged out. */
  saveQuietTimes(): void {
    const { rows } = this.#positions;
    for (const [id, time] of this.#quietUpTo) {
      const row = rows.get(id);
      const savedTime = row?.time ?? this.#positions.origin!.startedAt;
      if (time - savedTime > this.#description.retentionMs / SAVES_PER_RETENTION) {
        this.#positions.set(id, { ...row, time });
      }
    }
  }

  #timeOf({ id, parents = [] }: Pick<ShardInfo, 'id'> & Partial<ShardInfo>): number {
    const { rows, origin: stream } = this.#positions;
    const inherited = parents.map((parent) => rows.get(parent)?.time ?? 0);
    const saved = rows.get(id)?.time ?? Math.max(stream!.startedAt, stream!.from, ...inherited);
    return Math.max(saved, this.#quietUpTo.get(id) ?? 0);
  }

  #close(id: string): void {
    this.#cursors.delete(id);
    this.#quietUpTo.delete(id);
  }

  #cursorOf({ id }: ShardInfo): Cursor {
    const { rows, origin: stream } = this.#positions;
    const row = rows.get(id);
    const seeks = stream!.from > 0 && (row?.time ?? 0) <= stream!.from ? stream!.from : undefined;
    if (!this.#cursors.has(id)) this.#cursors.set(id, new Cursor(this.#client, id, { after: row?.after, seeks }));
    return this.#cursors.get(id)!;
  }

  #unfinished(): string[] {
    return [...this.#positions.rows].filter(([, { isFinished }]) => !isFinished).map(([id]) => id);
  }

  #lose(problem: string, ids: readonly string[]): void {
    const places = ids.slice(0, LOSSES_SHOWN).map((id) => {
      const row = this.#positions.rows.get(id);
      return row?.after ? `${id} after ${row.after} (${new Date(row.time).toISOString()})` : `${id} from its start`;
    });
    if (ids.length > LOSSES_SHOWN) places.push(`${ids.length - LOSSES_SHOWN} more`);
    const where = places.length > 0 ? `: ${places.join(', ')}` : '';
    this.#onLoss(
      new MillpondError('SOURCE_FAILED', `The stream ${preview(this.#positions.origin!.name)} ${problem}${where}.`),
    );
  }
}
