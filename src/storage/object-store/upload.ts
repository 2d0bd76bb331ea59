import { Readable } from 'node:stream';
import { KIB } from '../../base/limits.js';
import type { Attempt } from './object-store.js';

export const UPLOAD_CHUNK_BYTES = 64 * KIB;

/** A request's body that goes to the socket chunk by chunk, so that the attempt sees it move. */
export function uploadStream(bytes: Uint8Array, attempt: Attempt): Readable {
  function* chunks(): Generator<Uint8Array> {
    for (let sent = 0; sent < bytes.length; sent += UPLOAD_CHUNK_BYTES) {
      attempt.progress(sent);
      yield bytes.subarray(sent, sent + UPLOAD_CHUNK_BYTES);
    }
  }
  return Readable.from(chunks(), { objectMode: false });
}
