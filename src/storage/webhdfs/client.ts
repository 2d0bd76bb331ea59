import { Agent, type IncomingMessage, request } from 'node:http';
import { messageOf, systemCode } from '../../errors.js';
import type { Attempt } from '../object-store/object-store.js';
import { uploadStream } from '../object-store/upload.js';
import { type WebHdfsAddress, webHdfsUrl } from './address.js';
import { notWebHdfsError, refusalError, refusalOf, unreachableError } from './errors.js';

const METHODS = {
  CREATE: 'PUT',
  RENAME: 'PUT',
  DELETE: 'DELETE',
  OPEN: 'GET',
  GETFILESTATUS: 'GET',
  GET_BLOCK_LOCATIONS: 'GET',
  LISTSTATUS_BATCH: 'GET',
} as const;

export interface Call {
  readonly op: keyof typeof METHODS;
  /** Within the address's folder. */
  readonly name: string;
  readonly query?: Record<string, string | number | boolean>;
  readonly body?: Uint8Array;
  /** The Java exceptions that are answers, for which the call gives `undefined`. */
  readonly expecting?: readonly string[];
}

interface Reply {
  readonly status: number;
  readonly location: string | undefined;
  readonly body: Buffer;
}

/** WebHDFS calls, of one attempt each. Not with `fetch`, which fails on a data node's unasked `100 Continue`. */
export class WebHdfsClient {
  readonly #address: WebHdfsAddress;
  readonly #agent = new Agent({ keepAlive: true });

  constructor(address: WebHdfsAddress) {
    this.#address = address;
  }

  /** The reply's body. */
  async call({ op, name, query, body, expecting }: Call, attempt: Attempt): Promise<Buffer | undefined> {
    const { authority, user } = this.#address;
    const path = this.pathOf(name).split('/').map(encode).join('/');
    const pairs = Object.entries({ op, ...(user && { 'user.name': user }), ...query });
    const search = pairs.map(([key, value]) => `${key}=${encode(String(value))}`).join('&');
    const nameNode = new URL(`http://${authority}/webhdfs/v1${path}?${search}`);
    const object = webHdfsUrl(this.#address, name);
    let reply = await this.#send(METHODS[op], nameNode, undefined, attempt).catch((error) => {
      const reason = reasonOf(error);
      throw reason.startsWith('HPE_') ? notWebHdfsError(object, reason) : unreachableError(object, undefined, reason);
    });
    if (reply.status === 307 && (op === 'CREATE' || op === 'OPEN')) {
      if (!reply.location?.startsWith('http://') || !URL.canParse(reply.location)) {
        throw notWebHdfsError(object, 'a redirect that is not to an http:// address');
      }
      const dataNode = new URL(reply.location);
      reply = await this.#send(METHODS[op], dataNode, body, attempt).catch((error) => {
        throw unreachableError(object, dataNode.host, reasonOf(error));
      });
    } else if (body && reply.status < 300) throw notWebHdfsError(object, 'a file was accepted without its bytes');
    if (reply.status === (body ? 201 : 200)) return reply.body;
    const refusal = refusalOf(reply.status, documentOf(reply.body));
    if (refusal.exception && expecting?.includes(refusal.exception)) return undefined;
    throw refusalError(object, user, refusal);
  }

  /** The one member of a JSON reply. Any other document is an error, so that it cannot pass for an empty folder. */
  async ask<T>(call: Call, member: string, attempt: Attempt): Promise<T | undefined> {
    const body = await this.call(call, attempt);
    if (!body) return undefined;
    const value = documentOf(body)?.[member];
    if (value === undefined) throw notWebHdfsError(webHdfsUrl(this.#address, call.name), `it has no ${member}`);
    return value as T;
  }

  /** From the root of HDFS. */
  pathOf(name: string): string {
    return `/${(this.#address.prefix + name).replace(/\/$/, '')}`;
  }

  close(): void {
    this.#agent.destroy();
  }

  async #send(method: string, url: URL, body: Uint8Array | undefined, attempt: Attempt): Promise<Reply> {
    const headers = method === 'PUT' && {
      'content-type': 'application/octet-stream',
      'content-length': body?.length ?? 0,
    };
    const outgoing = request(url, { method, headers: headers || {}, agent: this.#agent, signal: attempt.signal });
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      outgoing.on('response', resolve).on('error', reject);
      if (body) uploadStream(body, attempt).pipe(outgoing);
      else outgoing.end();
    });
    attempt.progress();
    const chunks: Buffer[] = [];
    // Node rejects a body that ends before its Content-Length, and the signal ends one that stalls.
    for await (const chunk of response) {
      chunks.push(chunk);
      attempt.progress();
    }
    // A refusal may come before the upload is through.
    if (!outgoing.writableEnded) outgoing.destroy();
    return { status: response.statusCode!, location: response.headers.location, body: Buffer.concat(chunks) };
  }
}

export function documentOf(body: Buffer): Record<string, unknown> | undefined {
  try {
    return JSON.parse(body.toString()) ?? undefined;
  } catch {
    return undefined;
  }
}

const encode = (text: string): string => encodeURIComponent(text.toWellFormed());
const reasonOf = (error: unknown): string => systemCode(error) ?? messageOf(error);
