// A small S3 on loopback for the real SDK to talk to, with faults on demand. It has no dependencies, so that plain
// Node can run it too. It checks the access key but not the signature, and a list's delimiter can only be "/".
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { FaultRules } from './fault-rules.mjs';

const ACCESS_KEY = 'FAKEACCESSKEY';
const BUCKET = 'bucket';
const REGION = 'us-east-1';

/** What keeps the SDK on loopback: static credentials, and no instance metadata. */
export const FAKE_ENV = {
  AWS_ACCESS_KEY_ID: ACCESS_KEY,
  AWS_SECRET_ACCESS_KEY: 'fake-secret-key',
  AWS_SESSION_TOKEN: 'fake-session-token',
  AWS_REGION: REGION,
  AWS_EC2_METADATA_DISABLED: 'true',
};

/** Starts a fake with one empty bucket. `settings` sets any of the fields that `S3Fake` starts with. */
export async function startS3Fake(settings = {}) {
  const fake = Object.assign(new S3Fake(), settings);
  await fake.listen();
  return fake;
}

class S3Fake extends FaultRules {
  /** Added to every request. */
  latencyMs = 0;
  /** The most keys in a page of a list. */
  pageSize = 1000;
  /** What it does with If-None-Match: 'honour', 'ignore' or 'refuse'. */
  conditional = 'honour';
  /** Like older stores: rejects any request that has an x-amz-checksum header. */
  rejectsChecksums = false;
  /** Gives the code with which DeleteObjects fails for a key, inside its 200, or nothing. */
  deleteFailure = (_key) => undefined;
  /** Reads request bodies at this rate, if set. */
  uploadBytesPerSecond = undefined;

  /** Key to Buffer. Tests may change it. */
  objects = new Map();
  /** The most requests that were being answered at once. */
  inFlightMax = 0;
  endpoint;

  #inFlight = 0;
  #tags = new WeakMap();
  /** An object's date is when it was first listed. */
  #dates = new WeakMap();
  #server = createServer((incoming, response) => this.#serve(incoming, response).catch(() => response.destroy()));

  async listen() {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    this.endpoint = `http://127.0.0.1:${this.#server.address().port}`;
  }

  async close() {
    this.#server.close().closeAllConnections();
    await once(this.#server, 'close');
  }

  /** The variables for a process that is to use this fake. */
  get env() {
    return { ...FAKE_ENV, AWS_ENDPOINT_URL: this.endpoint };
  }

  /** A location in the fake's bucket. */
  url(prefix = 'job', query = {}) {
    return `s3://${BUCKET}/${prefix}?${new URLSearchParams({ endpoint: this.endpoint, ...query })}`;
  }

  keys(pattern = /^/) {
    return [...this.objects.keys()].filter((key) => pattern.test(key)).sort();
  }

  wipe() {
    this.objects.clear();
  }

  resetCounts() {
    super.resetCounts();
    this.inFlightMax = 0;
  }

  async #serve(incoming, response) {
    this.inFlightMax = Math.max(this.inFlightMax, ++this.#inFlight);
    response.once('close', () => this.#inFlight--);
    const request = parse(incoming, await this.#readBody(incoming));
    const { kind, key } = request;
    this.counts[kind]++;
    if (this.latencyMs > 0) await sleep(this.latencyMs);
    const exchange = { kind, key, response, apply: () => this.#apply(request), send: (reply) => send(response, reply) };
    await this.dispatch(exchange);
  }

  async #readBody(incoming) {
    const chunks = [];
    for await (const chunk of incoming) {
      chunks.push(chunk);
      if (this.uploadBytesPerSecond) await sleep((1000 * chunk.length) / this.uploadBytesPerSecond);
    }
    return Buffer.concat(chunks);
  }

  #apply(request) {
    const { kind, bucket, key, headers } = request;
    const [, accessKey, region] = /Credential=([^/]*)\/\d+\/([^/]*)/.exec(headers.authorization) ?? [];
    // As S3 does, the refusal quotes the request.
    if (accessKey !== ACCESS_KEY) return failure(403, 'InvalidAccessKeyId', JSON.stringify(headers));
    if (bucket !== BUCKET) return failure(404, 'NoSuchBucket');
    if (region !== REGION) return { ...failure(301, 'PermanentRedirect'), headers: { 'x-amz-bucket-region': REGION } };
    if (this.rejectsChecksums && Object.keys(headers).some((name) => name.startsWith('x-amz-checksum'))) {
      return failure(400, 'InvalidRequest');
    }
    if (kind === 'PUT') return this.#put(request);
    if (kind === 'LIST') return this.#list(request);
    if (kind === 'DELETE') return this.#delete(request);
    return this.objects.has(key) ? this.#get(this.objects.get(key), headers) : failure(404, 'NoSuchKey');
  }

  #get(body, { range, 'if-match': tag }) {
    if (tag && tag !== this.#tagOf(body)) return failure(412, 'PreconditionFailed');
    if (!range) return { body };
    const [first, last] = range.match(/\d+/g).map(Number);
    return first < body.length ? { status: 206, body: body.subarray(first, last + 1) } : failure(416, 'InvalidRange');
  }

  #put({ key, headers, body }) {
    if (headers['if-none-match'] === '*') {
      if (this.conditional === 'refuse') return failure(501, 'NotImplemented');
      if (this.conditional === 'honour' && this.objects.has(key)) return failure(412, 'PreconditionFailed');
    }
    this.objects.set(key, body);
    return { headers: { etag: this.#tagOf(body) } };
  }

  #list({ key: prefix, query }) {
    const after = Buffer.from(query.get('continuation-token') ?? '', 'base64url').toString();
    const isDeep = !query.has('delimiter');
    const names = new Set();
    for (const key of this.objects.keys()) {
      const end = (isDeep ? 0 : key.indexOf('/', prefix.length) + 1) || key.length;
      if (key.startsWith(prefix)) names.add(key.slice(0, end));
    }
    const rest = [...names].filter((name) => name > after).sort();
    const page = rest.slice(0, this.pageSize);
    const rows = page.map((name) => {
      if (!isDeep && name.endsWith('/') && name !== prefix) return xml('CommonPrefixes', xml('Prefix', toXml(name)));
      const body = this.objects.get(name);
      if (!this.#dates.has(body)) this.#dates.set(body, new Date().toISOString());
      const facts = {
        Key: toXml(name),
        Size: body.length,
        ETag: this.#tagOf(body),
        LastModified: this.#dates.get(body),
      };
      return xml('Contents', ...Object.entries(facts).map((fact) => xml(...fact)));
    });
    const isTruncated = rest.length > page.length;
    if (isTruncated) rows.push(xml('NextContinuationToken', Buffer.from(page.at(-1)).toString('base64url')));
    return { body: xml('ListBucketResult', xml('IsTruncated', isTruncated), ...rows) };
  }

  #delete({ key, body }) {
    if (key) {
      this.objects.delete(key);
      return { status: 204 };
    }
    const keys = [...String(body).matchAll(/<Key>(.*?)<\/Key>/g)].map((match) => fromXml(match[1]));
    if (keys.length === 0 || keys.length > 1000) return failure(400, 'MalformedXML');
    const errors = keys.flatMap((each) => {
      const code = this.deleteFailure(each);
      if (!code) this.objects.delete(each);
      return code ? xml('Error', xml('Key', toXml(each)), xml('Code', code)) : [];
    });
    return { body: xml('DeleteResult', ...errors) };
  }

  #tagOf(body) {
    if (!this.#tags.has(body)) this.#tags.set(body, `"${createHash('md5').update(body).digest('hex')}"`);
    return this.#tags.get(body);
  }
}

/** Ready-made faults for `inject`. */
export const faults = {
  /** Refuses the request, as in `reject(503, 'SlowDown')`. */
  reject:
    (status, code, message) =>
    ({ send }) =>
      send(failure(status, code, message)),
  /** Carries the request out, then cuts the connection. */
  loseReply({ apply, response }) {
    apply();
    response.destroy();
  },
  /** Cuts the connection. To land the request late, call `apply()` on the rule's `hit`. */
  drop: ({ response }) => response.destroy(),
  /** Neither carries the request out nor answers. The test can do either through the rule's `hit`. */
  hold() {},
  /** Sends the headers and half of the body, and then nothing. */
  stallBody({ apply, response }) {
    const body = Buffer.from(apply().body);
    response.writeHead(200, { 'content-length': body.length }).write(body.subarray(0, body.length >> 1));
  },
  /** Sends the headers and half of the body, then closes the connection. */
  cutBody(exchange) {
    faults.stallBody(exchange);
    exchange.response.socket.end();
  },
  /** Sends the body in `pieces`, with a pause before each. */
  trickleBody:
    (pieces, pauseMs) =>
    async ({ apply, response }) => {
      const { body } = apply();
      const step = Math.ceil(body.length / pieces);
      response.writeHead(200, { 'content-length': body.length });
      for (let at = 0; at < body.length; at += step) {
        await sleep(pauseMs);
        response.write(body.subarray(at, at + step));
      }
      response.end();
    },
};

function parse({ method, url, headers }, body) {
  const { pathname, searchParams: query } = new URL(url, 'http://127.0.0.1');
  const [, bucket, ...path] = pathname.split('/').map(decodeURIComponent);
  if (query.has('list-type')) return { kind: 'LIST', bucket, key: query.get('prefix') ?? '', query, headers };
  return { kind: method === 'POST' ? 'DELETE' : method, bucket, key: path.join('/'), headers, body };
}

function send(response, { status = 200, headers = {}, body = '' }) {
  response.writeHead(status, { ...headers, 'content-length': Buffer.byteLength(body) }).end(body);
}

function failure(status, code, message = code) {
  return { status, body: xml('Error', xml('Code', code), xml('Message', toXml(message))) };
}

const ENTITIES = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&apos;' };
const xml = (tag, ...children) => `<${tag}>${children.join('')}</${tag}>`;
const toXml = (text) => text.replace(/[&<>"']/g, (character) => ENTITIES[character]);
const fromXml = (text) => text.replace(/&\w+;/g, (entity) => Object.keys(ENTITIES).find((c) => ENTITIES[c] === entity));
