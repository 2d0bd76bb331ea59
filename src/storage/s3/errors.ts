import { type ErrorCode, MillpondError, messageOf, systemCode } from '../../errors.js';
import { TransientError } from '../object-store/object-store.js';
import type { S3Address } from './address.js';

export type Permission = 's3:ListBucket' | 's3:GetObject' | 's3:PutObject' | 's3:DeleteObject';

/**
 * All that we keep of an SDK error. The rest, a store's own message included, can quote the access key, the session
 * token or the signature.
 */
interface S3Failure {
  /** Such as `NoSuchKey` or `ECONNREFUSED`. */
  readonly name: string;
  /** Missing if there was no reply. */
  readonly status?: number;
  readonly requestId?: string;
  readonly bucketRegion?: string;
  readonly skewCorrected?: boolean;
}

interface SdkError {
  readonly name?: string;
  readonly Region?: string;
  readonly $metadata?: { httpStatusCode?: number; requestId?: string; clockSkewCorrected?: boolean };
  readonly $response?: { headers?: Record<string, string> };
}

const BAD_CREDENTIALS = /^(InvalidAccessKeyId|SignatureDoesNotMatch|InvalidToken|ExpiredToken|InvalidSecurity)$/;
const WRONG_REGION =
  /^(PermanentRedirect|AuthorizationHeaderMalformed|IllegalLocationConstraintException|InvalidRegion)$/;
const PASSING = /^(RequestTimeout|RequestTimeTooSkewed|IncompleteBody|BadDigest|XAmzContentSHA256Mismatch|SlowDown)$/;

export function failureOf(error: unknown): S3Failure {
  const { name = 'Error', Region, $metadata, $response } = (error ?? {}) as SdkError;
  const status = $metadata?.httpStatusCode;
  return {
    name: systemCode(error) ?? (status === undefined && /^(Type)?Error$/.test(name) ? messageOf(error) : name),
    status,
    requestId: $metadata?.requestId,
    bucketRegion: $response?.headers?.['x-amz-bucket-region'] ?? Region,
    skewCorrected: $metadata?.clockSkewCorrected,
  };
}

/** Says what to do about a failed request. None of these is `NOT_FOUND`, which could pass for "no checkpoint yet". */
export function s3Error({ location, bucket }: S3Address, permission: Permission, failure: S3Failure): MillpondError {
  const { name, status, requestId, bucketRegion } = failure;
  const reason = status === undefined ? name : `${name}, HTTP ${status}`;
  const cause = new Error(requestId ? `${reason}, request ${requestId}` : reason);
  const error = (code: ErrorCode, problem: string, advice: string): MillpondError =>
    new MillpondError(code, `${problem} (${reason}). ${advice}`, { cause });

  if (/^(Credentials|Token)ProviderError$/.test(name)) {
    const advice = 'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or pass a client to s3Storage().';
    // In a running job it may be a renewal that failed.
    return new TransientError(error('ACCESS_DENIED', `No AWS credentials were found for ${location}`, advice), false);
  }
  if (status === undefined) {
    const advice = 'Check the endpoint and the network, then start again.';
    return new TransientError(error('STORAGE_FAILED', `The endpoint of ${location} cannot be reached`, advice), false);
  }
  if (name === 'NoSuchBucket') {
    return error(
      'STORAGE_FAILED',
      `The bucket ${bucket} of ${location} does not exist`,
      'Create it, or correct its name.',
    );
  }
  if (WRONG_REGION.test(name) || status === 301) {
    const advice = `Add region=${bucketRegion ?? '<its region>'} to the location's query, or set AWS_REGION.`;
    return error('STORAGE_FAILED', `The bucket of ${location} is in another region`, advice);
  }
  if (status === 507 || /QuotaExceeded|StorageFull/.test(name)) {
    return error(
      'STORAGE_FULL',
      `There is no space left for ${location}`,
      'Free some or raise the quota, then start again.',
    );
  }
  // A 200 gets here when its body was cut short.
  const isBusy = status >= 500 ? status !== 501 : [200, 307, 408, 409, 429].includes(status);
  if (isBusy || PASSING.test(name) || failure.skewCorrected) {
    const advice = 'Check the service, or raise giveUpAfter, then start again.';
    return new TransientError(error('STORAGE_FAILED', `The store behind ${location} keeps failing`, advice), true);
  }
  if (BAD_CREDENTIALS.test(name) || status === 401) {
    const advice =
      'Check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN, or the profile or role in use.';
    return error('ACCESS_DENIED', `The credentials for ${location} were refused`, advice);
  }
  if (status === 403) {
    const advice = `Grant ${permission} there, and check that the intended credentials are in use.`;
    return error('ACCESS_DENIED', `Permission is missing for ${location}`, advice);
  }
  const advice = 'Check that the endpoint is an S3 service, and the bucket and prefix valid there.';
  return error('STORAGE_FAILED', `${location} gave an unexpected reply to a request for ${permission}`, advice);
}
