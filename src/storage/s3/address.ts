import { checkOptions, expecting, flagSchema, hasMethods } from '../../base/options.js';
import { MillpondError } from '../../errors.js';
import { parseFolders, parseQuery, RETRY_DEFAULTS, retryShape } from '../object-store/url.js';

/** The part of the AWS SDK's `S3Client` that Millpond uses. */
export interface S3ClientLike {
  send(command: never, options: never): Promise<unknown>;
}

/** The options of `s3Storage()`. All but `client` may also be given in the URL's query. An option given here wins. */
export interface S3StorageOptions {
  /** Your own `S3Client`, in place of `endpoint`, `region` and `forcePathStyle`. Millpond never destroys it. */
  readonly client?: S3ClientLike;
  /** The URL of an S3-compatible store. By default `AWS_ENDPOINT_URL_S3`, `AWS_ENDPOINT_URL` or else AWS. */
  readonly endpoint?: string;
  /** By default `AWS_REGION`, the profile's region, `AWS_DEFAULT_REGION` or else `us-east-1`. */
  readonly region?: string;
  /** Puts the bucket in the path, not the host name. True by default if there is an endpoint. */
  readonly forcePathStyle?: boolean;
  /**
   * False accepts a store without conditional writes. If two writers ever overlap there, the older can overwrite what
   * the newer has acknowledged. True by default.
   */
  readonly fencing?: boolean;
  /** How long a request may go without moving a byte. 10 seconds by default. */
  readonly requestTimeout?: number;
  /** How long a failing request is tried again before the job stops. 1 minute by default. */
  readonly giveUpAfter?: number;
}

/** A folder in a bucket, and how to reach it. */
export interface S3Address extends S3StorageOptions {
  readonly bucket: string;
  /** Empty, or ending in `/`. */
  readonly prefix: string;
  /** The same for every way of writing this place, and free of secrets. */
  readonly location: string;
  readonly fencing: boolean;
  readonly requestTimeout: number;
  readonly giveUpAfter: number;
}

const FORM = 's3://bucket/prefix';
const CREDENTIALS_HINT = 'Credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in your own client.';

const queryShape = {
  endpoint: expecting<string>('a URL', (value) => typeof value === 'string').optional(),
  region: expecting<string>(
    'a region such as eu-west-1',
    (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
  ).optional(),
  forcePathStyle: flagSchema.optional(),
  fencing: flagSchema.optional(),
  ...retryShape,
};
const optionsShape = { ...queryShape, client: expecting<S3ClientLike>('a client', () => true).optional() };

/** No message here quotes the URL, the endpoint or the client, since each may hold a secret. */
export function parseS3Address(url: string, options: S3StorageOptions = {}): S3Address {
  const [, bucket, path = '', query = ''] = /^s3a?:\/\/([\w.-]+)(\/[^?]*)?(?:\?(.*))?$/is.exec(String(url)) ?? [];
  if (bucket === undefined) {
    throw invalid(`An S3 location is written ${FORM}, with a bucket of letters, digits, dots and dashes`);
  }
  const folders = parseFolders(path, `The prefix in ${FORM}`);
  const given = {
    ...checkOptions('an S3 location', queryShape, parseQuery(query)),
    ...checkOptions('s3Storage()', optionsShape, options),
  };
  if (given.client !== undefined) checkClient(given);
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
  const endpoint = given.client
    ? undefined
    : (given.endpoint ?? (AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL || undefined));
  const plainEndpoint = endpoint === undefined ? undefined : checkEndpoint(endpoint);
  return {
    fencing: true,
    ...RETRY_DEFAULTS,
    ...given,
    endpoint: plainEndpoint,
    bucket,
    prefix: folders.map((folder) => `${folder}/`).join(''),
    location: `s3://${[bucket, ...folders].join('/')}${plainEndpoint ? `?endpoint=${plainEndpoint}` : ''}`,
  };
}

function checkClient({ client, endpoint, region, forcePathStyle }: S3StorageOptions): void {
  if (!hasMethods(client, 'send')) throw invalid('The option client of s3Storage() must be an S3Client', '');
  if ([endpoint, region, forcePathStyle].some((setting) => setting !== undefined)) {
    throw invalid('endpoint, region and forcePathStyle have no effect beside a client', 'Set them on the client.');
  }
}

function checkEndpoint(endpoint: string): string {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    throw invalid('The S3 endpoint must be a URL such as https://s3.example.com, with no user, password or query');
  }
  return url.href.replace(/\/+$/, '');
}

function invalid(problem: string, hint = CREDENTIALS_HINT): MillpondError {
  return new MillpondError('INVALID_ARGUMENT', `${problem}. ${hint}`.trim());
}
