import { userInfo } from 'node:os';
import { checkOptions, textSchema } from '../../base/options.js';
import { MillpondError } from '../../errors.js';
import { parseFolders, parseQuery, RETRY_DEFAULTS, retryShape } from '../object-store/url.js';

/** The options of `webHdfsStorage()`. Each may also be given in the URL's query. An option given here wins. */
export interface WebHdfsStorageOptions {
  /** Who to act as. By default `HADOOP_USER_NAME`, or else the user of this process. */
  readonly user?: string;
  /** How long a request may go without moving a byte. 10 seconds by default. */
  readonly requestTimeout?: number;
  /** How long a failing request is tried again before the job stops. 1 minute by default. */
  readonly giveUpAfter?: number;
}

/** A folder in HDFS, and how to reach it. */
export interface WebHdfsAddress {
  /** The name node's host and HTTP port. */
  readonly authority: string;
  /** The path from the root: empty, or ending in `/`. */
  readonly prefix: string;
  readonly user: string | undefined;
  readonly requestTimeout: number;
  readonly giveUpAfter: number;
}

const FORM = 'webhdfs://host:port/path';
const DEFAULT_PORT = 9870;
const optionsShape = { user: textSchema.optional(), ...retryShape };

/** No message here quotes the URL, since it may hold a password. */
export function parseWebHdfsAddress(url: string, options: WebHdfsStorageOptions = {}): WebHdfsAddress {
  const [, host, port = DEFAULT_PORT, path = '', query = ''] =
    /^webhdfs:\/\/([\w.-]+|\[[\da-f:.]+\])(?::([1-9]\d*))?(\/[^?]*)?(?:\?(.*))?$/is.exec(String(url)) ?? [];
  if (host === undefined || !URL.canParse(`http://${host}:${port}`)) {
    throw new MillpondError(
      'INVALID_ARGUMENT',
      `An HDFS location is written ${FORM}, with the name node's HTTP port. The user goes in HADOOP_USER_NAME, or in the query as user=name.`,
    );
  }
  const folders = parseFolders(path, `The path in ${FORM}`);
  const given = {
    ...checkOptions('a webhdfs:// location', optionsShape, parseQuery(query)),
    ...checkOptions('webHdfsStorage()', optionsShape, options),
  };
  return {
    ...RETRY_DEFAULTS,
    ...given,
    user: given.user ?? (process.env.HADOOP_USER_NAME || processUser()),
    authority: `${host.toLowerCase()}:${port}`,
    prefix: folders.map((folder) => `${folder}/`).join(''),
  };
}

/** The URL of a name in the folder. It is the same for every way of writing the address. */
export function webHdfsUrl({ authority, prefix }: WebHdfsAddress, name: string): string {
  return `webhdfs://${authority}/${prefix}${name}`;
}

export function refuseNativeHdfs(scheme: string): void {
  if (scheme.toLowerCase() !== 'hdfs') return;
  throw new MillpondError(
    'INVALID_ARGUMENT',
    `hdfs:// is Hadoop's own protocol, which Millpond does not speak. Give ${FORM} instead, with the name node's HTTP port (${DEFAULT_PORT} by default) in place of its RPC port.`,
  );
}

function processUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    // In a container, the user id may have no name.
    return undefined;
  }
}
