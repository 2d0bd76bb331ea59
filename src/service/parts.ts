import { setMaxListeners } from 'node:events';
import { borrowed } from '../checkpoint/borrowed.js';
import { oldestVersion } from '../checkpoint/history.js';
import { handled } from '../errors.js';
import type { Storage } from '../storage/storage.js';
import { Bodies } from './http/bodies.js';
import { Places } from './http/long-reply.js';
import { FEEDS_MAX, REPORTS_MAX } from './limits.js';
import { Activity } from './monitor/activity.js';
import { Feed } from './subject/feed.js';
import { Reads } from './subject/reads.js';
import type { Subject } from './subject/single.js';

/** An open dashboard asks every second, and finding out lists the storage. */
const OLDEST_VERSION_MS = 10_000;

/** What the routes of one service share. */
export class Parts {
  readonly subject: Subject;
  readonly activity: Activity;
  readonly bodies: Bodies;
  readonly clientMsMax: number;
  readonly feeds = new Places(FEEDS_MAX, 'change feeds');
  readonly reports = new Places(REPORTS_MAX, 'reads of the checkpoint');
  readonly #closing = new AbortController();
  #reads: Reads | undefined;
  #feed: Feed | undefined;
  readonly #oldest: { dueAt: number; of?: number; version?: number } = { dueAt: 0 };

  constructor(subject: Subject, bodyBytesMax: number, clientMsMax: number) {
    this.subject = subject;
    this.activity = new Activity(subject);
    this.bodies = new Bodies(bodyBytesMax, clientMsMax);
    this.clientMsMax = clientMsMax;
    setMaxListeners(FEEDS_MAX + REPORTS_MAX, this.#closing.signal);
    subject.context?.on('streamingStopped', () => this.close());
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  get reads(): Reads {
    const { store } = this.subject;
    this.#reads ??= new Reads(store);
    return this.#reads;
  }

  get feed(): Feed {
    const { store } = this.subject;
    this.#feed ??= new Feed(store);
    return this.#feed;
  }

  /** The location, for the operations that read it as any other process would. */
  get checkpoint(): Storage {
    return borrowed(this.subject.store.archive.site);
  }

  /** As last found. It never waits, since the dashboard is most needed when the storage is in trouble. */
  get oldestVersion(): number | undefined {
    const store = this.subject.recovered;
    const oldest = this.#oldest;
    const at = performance.now();
    if (store && !store.isClosed && at >= oldest.dueAt && oldest.of !== store.catalog.version) {
      Object.assign(oldest, { dueAt: at + OLDEST_VERSION_MS, of: store.catalog.version });
      handled(oldestVersion(store.archive, store.catalog).then((version) => Object.assign(oldest, { version })));
    }
    return oldest.version;
  }

  close(): void {
    this.#closing.abort();
    this.#reads?.close();
    this.activity.close();
  }
}
