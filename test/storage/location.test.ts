import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { beforeEach, expect, test } from 'vitest';
import { resolveLocation } from '../../src/storage/location.js';
import { s3Storage } from '../../src/storage/s3/s3-storage.js';
import { tempDir } from '../support/cleanup.js';
import { startProcess, stubEnv } from './support.js';

beforeEach(() => stubEnv({ AWS_ENDPOINT_URL: undefined, AWS_ENDPOINT_URL_S3: undefined }));

function refusalOf(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
}

test.each([
  ['./a b', resolve('a b')],
  [pathToFileURL('a b'), resolve('a b')],
  ['memory://name', 'memory://name'],
  ['level://./a b', `level://${resolve('a b')}`],
  ['level://data/100%', `level://${resolve('data/100%')}`],
  [new URL('level:///var/a b'), `level://${resolve('/var/a b')}`],
  ['s3://bucket', 's3://bucket'],
  ['S3A://bucket//a b/c/?region=eu-west-1&fencing=false', 's3://bucket/a b/c'],
  [new URL('s3://bucket/a b'), 's3://bucket/a b'],
  ['s3://bucket/job?endpoint=http://127.0.0.1:9/', 's3://bucket/job?endpoint=http://127.0.0.1:9'],
  ['webhdfs://NameNode//jobs/a b/?user=ann', 'webhdfs://namenode:9870/jobs/a b'],
  [new URL('webhdfs://[::1]:14000/a b'), 'webhdfs://[::1]:14000/a b'],
])('%s names %s', (location, expected) => {
  expect(resolveLocation(location).location).toBe(expected);
});

test('an endpoint names the same place in the query, the options and the environment', () => {
  const endpoint = 'http://127.0.0.1:9';
  const { location } = resolveLocation(`s3://bucket/job?endpoint=${endpoint}`);
  expect(s3Storage('s3://bucket/job', { endpoint }).location).toBe(location);
  stubEnv({ AWS_ENDPOINT_URL: endpoint });
  expect(resolveLocation('s3://bucket/job').location).toBe(location);
});

test.each([
  ['', /The location is ''/],
  ['ftp://user:hunter2@host/path', /ftp:\/\/ are not supported/],
  ['level:/path', /two slashes/],
  ['level://', /names nothing/],
  ['s3:///prefix', /s3:\/\/bucket\/prefix/],
  ['s3://key:hunter2/more@bucket/job', /Credentials go in/],
  ['s3://bucket/a/../b', /may not hold/],
  ['s3://bucket/job?secretAccessKey=hunter2', /no option 'secretAccessKey'. Use one of: endpoint, region/],
  ['s3://bucket/job?endpoint=http://user:hunter2@127.0.0.1', /no user, password or query/],
  ['s3://bucket/job?endpoint=127.0.0.1:9000', /must be a URL/],
  ['s3://bucket/job?fencing=no', /true or false/],
  ['s3://bucket/job?requestTimeout=0', /milliseconds above 0/],
  ['hdfs://user:hunter2@host:8020/job', /Give webhdfs:\/\/host:port\/path instead, with the name node's HTTP port/],
  ['webhdfs://user:hunter2@host/job', /The user goes in HADOOP_USER_NAME/],
  ['webhdfs://host:99999/job', /is written webhdfs:/],
  ['webhdfs:///job', /is written webhdfs:/],
  ['webhdfs://host/a/../b', /may not hold/],
  ['webhdfs://host/job?delegation=hunter2', /no option 'delegation'. Use one of: user/],
])('%j is refused', (location, message) => {
  const error = refusalOf(() => resolveLocation(location));
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) });
  expect(inspect(error)).not.toContain('hunter2');
});

test.each([
  [{ client: { credentials: { secretAccessKey: 'hunter2' } } }, /must be an S3Client/],
  [{ client: { send() {} }, region: 'eu-west-1' }, /Set them on the client/],
  [{ credentials: { secretAccessKey: 'hunter2' } }, /no option 'credentials'/],
])('s3Storage() refuses %j', (options, message) => {
  const error = refusalOf(() => s3Storage('s3://bucket/job', options));
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) });
  expect(inspect(error)).not.toContain('hunter2');
});

test('resolving touches nothing, and a client library is loaded only when its location is opened', async () => {
  const path = join(tempDir(), 'store');
  const { lines, ended } = startProcess(
    `const { cache } = (await import('node:module')).createRequire(import.meta.url);
    const loaded = () => ['classic-level', '@aws-sdk'].filter((name) => Object.keys(cache).some((file) => file.includes(name)));
    resolveLocation('s3://bucket/job');
    resolveLocation('level://' + args[0]);
    console.log(JSON.stringify(loaded()));
    await (await open('level://' + args[0] + '-opened')).close();
    console.log(JSON.stringify(loaded()));`,
    path,
  );
  await ended;
  expect(lines).toEqual(['[]', '["classic-level"]']);
  expect(existsSync(path)).toBe(false);
});
