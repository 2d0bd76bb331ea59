import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text as readText } from 'node:stream/consumers';
import type { MomentOptions, Savepoint } from '../admin/index.js';
import { preview } from '../base/text.js';
import { fromTaggedJson } from '../codec/from-tagged-json.js';
import { toTaggedJson } from '../codec/tagged-json.js';
import { type ErrorCode, hasCode, MillpondError, messageOf } from '../errors.js';
import { checkToken } from '../service/http/token.js';
import { UsageError } from './exit.js';
import type { Operations } from './operations.js';

/** For the connection only: `verify` or a savepoint of a large store may then take any time, which `fetch` would not allow. */
const CONNECT_MS_MAX = 10_000;

/** The operations, asked of the service at `url`. */
export function serviceOperations(url: string): Operations {
  const client = new Client(url);
  const ofState = (name: string, rest: string, { version, savepoint }: MomentOptions, more = {}): string => {
    const given = Object.entries({ version, savepoint, ...more }).filter(([, value]) => value !== undefined);
    return `states/${encodeURIComponent(name)}/${rest}?${new URLSearchParams(given.map(([field, value]): [string, string] => [field, String(value)]))}`;
  };
  return {
    inspect: () => client.json('GET', 'inspect'),
    verify: () => client.json('GET', 'verify'),
    dump: (name, options) => client.lines(ofState(name, 'dump', options)),
    async getState(name, key, options) {
      const path = ofState(name, `keys/${encodeURIComponent(toTaggedJson(key))}`, options, { keyFormat: 'json' });
      try {
        const { value, version } = await client.json<{ value: unknown; version: number }>('GET', path);
        return { value, version };
      } catch (error) {
        if (hasCode(error, 'NOT_FOUND') && error.message.startsWith(`The state ${preview(name)} has no key`))
          return undefined;
        throw error;
      }
    },
    listSavepoints: async () => (await client.json<{ savepoints: Savepoint[] }>('GET', 'savepoints')).savepoints,
    createSavepoint: (name) => client.json('POST', 'savepoints', { name }),
    deleteSavepoint: (name) => client.json('DELETE', `savepoints/${encodeURIComponent(name)}`),
  };
}

class Client {
  readonly #base: URL;

  constructor(url: string) {
    const base = URL.canParse(url) ? new URL(url) : undefined;
    if (!base || base.username || base.password) {
      throw new UsageError("A service's URL looks like http://localhost:8080. Its token goes in MILLPOND_TOKEN.");
    }
    this.#base = base;
  }

  async json<T>(method: string, path: string, body?: object): Promise<T> {
    try {
      return fromTaggedJson(await readText(await this.#send(method, path, body))) as T;
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** Not through the line reader, whose limit a large value passes once it is JSON. */
  async *lines(path: string): AsyncGenerator<string[]> {
    try {
      let partial = '';
      for await (const chunk of (await this.#send('GET', path)).setEncoding('utf8')) {
        const lines = (chunk as string).split('\n');
        lines[0] = partial + lines[0];
        partial = lines.pop()!;
        yield lines;
      }
    } catch (error) {
      throw this.#explain(error);
    }
  }

  async #send(method: string, path: string, body?: object): Promise<IncomingMessage> {
    const token = checkToken();
    const headers = {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
    };
    const options = { method, headers, path: `${this.#base.pathname.replace(/\/$/, '')}/v1/${path}`, agent: false };
    const request = (this.#base.protocol === 'https:' ? httpsRequest : httpRequest)(this.#base, options);
    const timer = setTimeout(
      () => request.destroy(new Error('it did not accept the connection in time')),
      CONNECT_MS_MAX,
    );
    request
      .on('socket', (socket) => socket.once('connect', () => clearTimeout(timer)))
      .end(body && JSON.stringify(body));
    const [response] = (await once(request, 'response').finally(() => clearTimeout(timer))) as [IncomingMessage];
    if (response.statusCode === 200) return response;
    if (response.headers['content-type'] !== 'application/problem+json')
      throw new Error(`it answered ${response.statusCode}`);
    const { code, detail } = JSON.parse(await readText(response)) as { code: ErrorCode; detail: string };
    throw new MillpondError(code, detail);
  }

  #explain(error: unknown): MillpondError {
    if (error instanceof MillpondError) return error;
    return new MillpondError(
      'UNAVAILABLE',
      `No whole answer came from a Millpond service at ${this.#base.origin} (${messageOf(error)}). Check that the job runs with --http there, or give its location instead.`,
      { cause: error },
    );
  }
}
