import { BLOCK_BYTES_MAX } from '../base/limits.js';
import { type Logger, quietLogger } from '../base/logger.js';
import { checkArgument, checkOptions, durationSchema, expecting, loggerSchema, wholeNumber } from '../base/options.js';
import { formatBytes } from '../base/text.js';
import { ClusterMember } from '../cluster/member.js';
import { StateStore } from '../state/library/state-store.js';
import { StreamingContext } from '../streaming-context.js';
import { createApp } from './app.js';
import { Access } from './http/access.js';
import { checkToken } from './http/token.js';
import { BODY_BYTES_MAX, CLIENT_MS_MAX } from './limits.js';
import { Parts } from './parts.js';
import type { NodeBindings } from './routes/route.js';

/** Who may use a service, and how much they may send. */
export interface ServiceOptions {
  /** The bearer token that requests must carry. `MILLPOND_TOKEN` by default. Without one, only loopback is answered. Members share it. */
  readonly token?: string;
  /** Host names, without a port, under which a proxy of yours shows the service. They count as its own origin. */
  readonly allowedHosts?: readonly string[];
  /** The largest body, before and after unzipping. 32 MiB by default. */
  readonly maxBodyBytes?: number;
  /** Milliseconds for a body to arrive, and for a client to take more of a long reply. 30 seconds by default. */
  readonly clientTimeout?: number;
  /** By default, errors go to stderr. */
  readonly logger?: Logger;
}

/** A fetch handler. `fetch` is the same function, for servers that take an object. */
export interface Service {
  (request: Request, bindings?: unknown): Promise<Response>;
  /** `bindings` is what your server passes beside a request, if anything. */
  readonly fetch: (request: Request, bindings?: unknown) => Promise<Response>;
  /** Ends the change feeds, so that your server can close. It stops neither the job nor the store. */
  close(): void;
}

/** What a service serves: a job, one member of a cluster, or a store without a job. */
export type Served = StreamingContext | ClusterMember | StateStore | Promise<StateStore>;

const optionsShape = {
  // Checked apart, so that no message quotes it.
  token: expecting<unknown>('anything', () => true).optional(),
  allowedHosts: expecting<readonly string[]>(
    'an array of host names',
    (value) => Array.isArray(value) && value.every((host) => typeof host === 'string'),
  ).optional(),
  maxBodyBytes: wholeNumber(
    `a whole number of bytes up to ${formatBytes(BLOCK_BYTES_MAX)}`,
    1,
    BLOCK_BYTES_MAX,
  ).default(BODY_BYTES_MAX),
  clientTimeout: durationSchema.default(CLIENT_MS_MAX),
  logger: loggerSchema.default(quietLogger),
};
const servedSchema = expecting<Served>('a StreamingContext, a ClusterMember or the result of openStore()', (value) =>
  [StreamingContext, ClusterMember, StateStore, Promise].some((kind) => value instanceof kind),
);

/** The routes of `run --http` for a job or a member, or of `serve` for a store, to mount in your own server. */
export function createService(contextOrStore: Served, options?: ServiceOptions): Service {
  checkArgument('The first argument of createService()', servedSchema, contextOrStore);
  const checked = checkOptions('createService()', optionsShape, options);
  const token = checkToken(checked.token);
  const clientMsMax = Math.min(checked.clientTimeout, 2 ** 31 - 1);
  const parts = new Parts(contextOrStore, { token, bodyBytesMax: checked.maxBodyBytes, clientMsMax });
  const app = createApp(parts, new Access(token, checked.allowedHosts), checked.logger);
  const fetch = (request: Request, bindings?: unknown): Promise<Response> =>
    Promise.resolve(app.fetch(request, bindings as NodeBindings));
  return Object.assign(fetch, { fetch, close: () => parts.close() });
}
