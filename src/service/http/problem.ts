import { STATUS_CODES } from 'node:http';
import { type ErrorCode, MillpondError } from '../../errors.js';
import { type Reply, reply } from './reply.js';

/** The media type of every error. */
export const PROBLEM_TYPE = 'application/problem+json';

/** An error whose status is not the one that its code usually gets. */
export class Refusal extends MillpondError {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;

  constructor(status: number, code: ErrorCode, message: string, headers: Record<string, string> = {}) {
    super(code, message);
    this.status = status;
    this.headers = headers;
  }
}

const STATUSES: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_KEY: 400,
  INVALID_VALUE: 400,
  BAD_RECORD: 400,
  USER_CODE_FAILED: 400,
  NOT_FOUND: 404,
  ALREADY_EXISTS: 409,
  INVALID_CALL: 409,
  STATE_MISMATCH: 409,
  UNSUPPORTED: 409,
  VERSION_CONFLICT: 409,
  VERSION_GONE: 410,
  LIMIT_EXCEEDED: 413,
  BACKLOG_FULL: 429,
  UNAVAILABLE: 503,
  CLOSED: 503,
  FENCED: 503,
  STORAGE_FAILED: 503,
  STORAGE_FULL: 503,
};

/** The HTTP status that an error is answered with. */
export function statusOf(error: MillpondError): number {
  return error instanceof Refusal ? error.status : (STATUSES[error.code] ?? 500);
}

/** RFC 9457, with the error's code. */
export function problem(error: MillpondError): Reply {
  const status = statusOf(error);
  const body = JSON.stringify({ title: STATUS_CODES[status], status, code: error.code, detail: error.message });
  const headers = { ...(error instanceof Refusal && error.headers) };
  if (status === 429 || status === 503) headers['retry-after'] = '1';
  return { ...reply(body, PROBLEM_TYPE, headers), status };
}
