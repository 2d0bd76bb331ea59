import { preview } from '../../base/text.js';
import { type ErrorCode, MillpondError } from '../../errors.js';
import { TransientError } from '../object-store/object-store.js';

/** A reply that is not a success. */
export interface Refusal {
  readonly status: number;
  /** The Java class, such as `FileNotFoundException`. It is missing unless the reply is WebHDFS's own. */
  readonly exception?: string;
  readonly message?: string;
}

const REASON_LENGTH_MAX = 300;

export function refusalOf(status: number, document: unknown): Refusal {
  const { exception, message } = (document as { RemoteException?: Record<string, unknown> })?.RemoteException ?? {};
  if (typeof exception !== 'string') return { status };
  // A Java stack trace follows the first line.
  const line = typeof message === 'string' ? message.split('\n')[0]! : '';
  return { status, exception, message: line };
}

/** Says what to do about a refused request. None of these is `NOT_FOUND`, which could pass for "no checkpoint yet". */
export function refusalError(url: string, user: string | undefined, refusal: Refusal): MillpondError {
  const { status, exception = '', message = '' } = refusal;
  const said = `${exception}: ${message}`.replace(/\p{Cc}/gu, ' ').slice(0, REASON_LENGTH_MAX);
  const error = (code: ErrorCode, problem: string, advice: string): MillpondError =>
    new MillpondError(code, `${problem} (${exception ? said : `HTTP ${status}`}). ${advice}`);

  if (status === 401) {
    const advice = 'Set HADOOP_USER_NAME. A cluster that asks for Kerberos or a password is not supported.';
    return error('ACCESS_DENIED', `HDFS does not accept the user ${preview(user)} for ${url}`, advice);
  }
  if (exception === 'ParentNotDirectoryException' || message.includes('(is not a directory)')) {
    return notFolderError(url);
  }
  // A standby name node that is asked about a user wraps its refusal in a SecurityException.
  if (`${exception} ${message}`.includes('StandbyException')) {
    const advice = 'Give the address of the active one, then start again.';
    return new TransientError(error('STORAGE_FAILED', `The name node of ${url} is on standby`, advice), true);
  }
  if (/^(AccessControl|Authorization|Security)Exception$/.test(exception)) {
    const advice = 'Grant it, or set HADOOP_USER_NAME to a user who has it.';
    return error('ACCESS_DENIED', `The user ${preview(user)} lacks permission for ${url}`, advice);
  }
  if (/Quota\w*Exceeded|MaxDirectoryItemsExceeded/.test(exception)) {
    return error(
      'STORAGE_FULL',
      `There is no space left for ${url}`,
      'Free some or raise the quota, then start again.',
    );
  }
  if (exception && (status === 400 || exception === 'PathComponentTooLongException')) {
    return error('INVALID_ARGUMENT', `HDFS refuses a request for ${url}`, 'Correct the path or the user.');
  }
  // WebHDFS answers 403 for any IOException, such as safe mode or a lack of live data nodes.
  if (exception || status >= 500 || status === 408 || status === 429) {
    const advice = 'Check the cluster, or raise giveUpAfter, then start again.';
    return new TransientError(error('STORAGE_FAILED', `HDFS keeps failing for ${url}`, advice), true);
  }
  return notWebHdfsError(url, `HTTP ${status}`);
}

export function notWebHdfsError(url: string, reason: string): MillpondError {
  return new MillpondError(
    'STORAGE_FAILED',
    `${url} gave a reply that is not WebHDFS's (${reason}). Check that the port is the name node's HTTP port (9870 by default), not its RPC port.`,
  );
}

export function notFolderError(url: string): MillpondError {
  return new MillpondError('FOREIGN_LOCATION', `${url} is a file, or lies under one. Give a folder.`);
}

/** `dataNode` is the one that the name node sent us on to, if it got that far. */
export function unreachableError(url: string, dataNode: string | undefined, reason: string): TransientError {
  const message = dataNode
    ? `The data node ${dataNode} of ${url} cannot be reached (${reason}). Check that this machine can resolve and reach the cluster's data nodes, then start again.`
    : `The name node of ${url} cannot be reached (${reason}). Check the host, the HTTP port and the network, then start again.`;
  return new TransientError(new MillpondError('STORAGE_FAILED', message), dataNode !== undefined);
}
