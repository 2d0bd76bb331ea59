import { setMaxListeners } from 'node:events';
import { ClusterMember } from '../cluster/member.js';
import { StreamingContext } from '../streaming-context.js';
import { Bodies } from './http/bodies.js';
import { Places } from './http/places.js';
import { FEEDS_MAX, REPORTS_MAX } from './limits.js';
import type { Served } from './service.js';
import { Member } from './subject/cluster/member.js';
import { Single } from './subject/single.js';
import type { Subject } from './subject/subject.js';

interface PartsOptions {
  readonly token: string | undefined;
  readonly bodyBytesMax: number;
  readonly clientMsMax: number;
}

/** What the routes of one service share. */
export class Parts {
  readonly startedAt = Date.now();
  readonly subject: Subject;
  readonly bodies: Bodies;
  readonly clientMsMax: number;
  readonly feeds = new Places(FEEDS_MAX, 'change feeds');
  readonly reports = new Places(REPORTS_MAX, 'reads of the checkpoint');
  /** How many replies have had each status. */
  readonly responses = new Map<number, number>();
  readonly #closing = new AbortController();

  constructor(served: Served, { token, bodyBytesMax, clientMsMax }: PartsOptions) {
    this.subject = served instanceof ClusterMember ? new Member(served, token, this.reports) : new Single(served);
    this.bodies = new Bodies(bodyBytesMax, clientMsMax);
    this.clientMsMax = clientMsMax;
    setMaxListeners(FEEDS_MAX + REPORTS_MAX, this.#closing.signal);
    if (served instanceof StreamingContext) served.on('streamingStopped', () => this.close());
  }

  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  close(): void {
    this.#closing.abort();
    this.subject.close();
  }
}
