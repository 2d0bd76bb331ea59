/** The HDFS of scripts/services, as another client sees it. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { FaultRules } from './fault-rules.mjs';

const { WEBHDFS_URL = '', HADOOP_USER_NAME } = process.env;
if (!WEBHDFS_URL.startsWith('http://127.0.0.1:') || !HADOOP_USER_NAME) {
  throw new Error('These tests need HDFS. Run: vars=$(scripts/services start hdfs) && eval "$vars"');
}
const { host, origin } = new URL(WEBHDFS_URL);

function send(method, url, body?) {
  return new Promise((resolve, reject) => {
    const onResponse = (response) =>
      buffer(response).then(
        (body) => resolve({ status: response.statusCode, headers: response.headers, body }),
        reject,
      );
    request(url, { method, agent: false }, onResponse).on('error', reject).end(body);
  });
}

/** A new folder, which does not exist until something is put there. */
export function hdfsFolder() {
  const root = `/test-${randomUUID()}`;
  const ask = (method, name, op, query = {}) => {
    const path = `${root}/${name}`.split('/').map(encodeURIComponent).join('/');
    return send(
      method,
      `${WEBHDFS_URL}${path}?${new URLSearchParams({ op, 'user.name': HADOOP_USER_NAME, ...query })}`,
    );
  };
  const call = async (method, name, op, query?, body?) => {
    const first = await ask(method, name, op, query);
    const reply = first.status === 307 ? await send(method, first.headers.location, body) : first;
    if (reply.status >= 300) throw new Error(`${op} of ${name}: ${reply.body}`);
    return reply.body;
  };
  /** The paths of all files under a folder, hidden ones too. */
  const paths = async (folder = '') => {
    const found = [];
    for (const { pathSuffix, type } of JSON.parse(await call('GET', folder, 'LISTSTATUS')).FileStatuses.FileStatus) {
      found.push(...(type === 'FILE' ? [folder + pathSuffix] : await paths(`${folder}${pathSuffix}/`)));
    }
    return found.sort();
  };
  return {
    root,
    call,
    paths,
    url: (name = 'job') => `webhdfs://${host}${root}/${name}`,
    write: (name, body) => call('PUT', name, 'CREATE', { overwrite: true }, body),
    add: (name, body) => call('POST', name, 'APPEND', {}, body),
    rename: (from, to) => call('PUT', from, 'RENAME', { destination: `${root}/${to}`, renameoptions: 'NONE' }),
    /** A stream into a new file, which is open until the stream ends. */
    async writer(name, query) {
      const { headers } = await ask('PUT', name, 'CREATE', query);
      return request(headers.location, { method: 'PUT', agent: false });
    },
  };
}

/** The request that makes an object appear is its RENAME. */
const KINDS = { RENAME: 'PUT', LISTSTATUS_BATCH: 'LIST', DELETE: 'DELETE' };

/** A proxy before the real name node until the test ends, with the methods of the fake S3. */
export async function hdfsProxy() {
  const folder = hdfsFolder();
  const rules = new FaultRules();
  const server = createServer(({ method, url }, response) => {
    const { pathname, searchParams: query } = new URL(url, origin);
    const kind = KINDS[query.get('op')] ?? method.replace('PUT', 'UPLOAD');
    const path = query.get('destination') ?? `${decodeURIComponent(pathname)}${kind === 'LIST' ? '/' : ''}`;
    const key = path.split(`${folder.root}/`)[1] + (query.get('startafter') ?? '');
    rules.counts[kind] = (rules.counts[kind] ?? 0) + 1;
    const exchange = {
      ...{ kind, key, response, query },
      apply: (path = url) => send(method, origin + path),
      send: ({ status = 200, headers: { location } = {}, body }) =>
        response.writeHead(status, location && { location }).end(body),
    };
    rules.dispatch(exchange).catch(() => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(rules, {
    folder,
    url(name = 'job', query = {}) {
      // A request that a test holds back must not time out on a busy machine.
      const search = new URLSearchParams({ requestTimeout: 120_000, ...query });
      return `webhdfs://127.0.0.1:${server.address().port}${folder.root}/${name}?${search}`;
    },
    keys: async (pattern = /^/) => (await folder.paths()).filter((path) => pattern.test(path)),
    wipe: () => folder.call('DELETE', '', 'DELETE', { recursive: true }),
  });
}
