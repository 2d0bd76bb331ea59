import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { KIB } from '../../base/limits.js';
import { formatBytes, preview } from '../../base/text.js';
import { MillpondError, messageOf, systemCode } from '../../errors.js';
import { HELD_BYTES_MAX } from '../limits.js';
import { Refusal } from './problem.js';

const unzip = promisify(gunzip);
/** Up to this a body is read in one go. A larger one counts only as it arrives, so that a mere promise holds nobody up. */
const SMALL_BYTES = 16 * KIB;

/** The media type of a request's body, which must be one of `known`, in UTF-8. */
export function mediaTypeOf(request: Request, known: readonly string[]): string {
  const header = request.headers.get('content-type') ?? '';
  if (known.includes(header)) return header;
  const type = header.split(';')[0]!.trim().toLowerCase();
  const charset = /;\s*charset="?([^";\s]*)/i.exec(header)?.[1] ?? 'utf-8';
  if (known.includes(type) && /^(utf-?8|us-ascii)$/i.test(charset)) return type;
  throw new Refusal(
    415,
    'UNSUPPORTED',
    `The Content-Type is ${preview(header)}. Send UTF-8, as one of: ${known.join(', ')}.`,
  );
}

/** Reads requests' bodies, within limits on the size of each, the time that it takes, and the size of all together. */
export class Bodies {
  readonly #bytesMax: number;
  readonly #msMax: number;
  #heldBytes = 0;
  #unzipping = Promise.resolve();

  constructor(bytesMax: number, msMax: number) {
    this.#bytesMax = bytesMax;
    this.#msMax = msMax;
  }

  /** Lends `use` the whole body, unzipped. It counts as held until `use` has settled. */
  async with<T>(request: Request, use: (body: Buffer) => T | Promise<T>): Promise<T> {
    const encoding = request.headers.get('content-encoding')?.toLowerCase() ?? 'identity';
    if (encoding !== 'identity' && encoding !== 'gzip') {
      throw new Refusal(415, 'UNSUPPORTED', `The Content-Encoding is ${preview(encoding)}. Use gzip, or none.`);
    }
    let held = 0;
    const holdUpTo = (bytes: number): void => {
      if (bytes > this.#bytesMax) throw this.#tooLarge('');
      if (bytes <= held) return;
      if (this.#heldBytes + bytes - held > HELD_BYTES_MAX) {
        throw new MillpondError('BACKLOG_FULL', 'Too many large requests are in flight. Send this one again later.');
      }
      this.#heldBytes += bytes - held;
      held = bytes;
    };
    try {
      const sent = await this.#receive(request, holdUpTo);
      const body = encoding === 'gzip' ? await this.#unzip(sent) : sent;
      holdUpTo(body.length);
      return await use(body);
    } finally {
      this.#heldBytes -= held;
    }
  }

  #receive(request: Request, holdUpTo: (bytes: number) => void): Promise<Buffer> {
    const length = request.headers.get('content-length') ?? '';
    const declared = /^\d+$/.test(length) ? Number(length) : Number.NaN;
    if (declared > this.#bytesMax) throw this.#tooLarge('');
    return new Promise((resolve, reject) => {
      let isLate = false;
      const timer = setTimeout(() => {
        isLate = true;
        reject(
          new Refusal(
            408,
            'LIMIT_EXCEEDED',
            `The body took more than ${this.#msMax} ms to arrive. Send less at a time.`,
            { connection: 'close' },
          ),
        );
      }, this.#msMax);
      const inChunks = async (): Promise<Buffer> => {
        const chunks: Uint8Array[] = [];
        let bytes = 0;
        // Cancelling the stream would close the connection before the refusal has been sent.
        for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
          if (isLate) break;
          bytes += chunk.length;
          holdUpTo(bytes);
          chunks.push(chunk);
        }
        return Buffer.concat(chunks);
      };
      (declared <= SMALL_BYTES ? request.arrayBuffer() : inChunks()).then(
        (body) => {
          clearTimeout(timer);
          resolve(Buffer.isBuffer(body) ? body : Buffer.from(body));
        },
        (error: unknown) => {
          clearTimeout(timer);
          const broken = `The body broke off (${messageOf(error)}). Send it again.`;
          reject(error instanceof MillpondError ? error : new MillpondError('INVALID_ARGUMENT', broken));
        },
      );
    });
  }

  /** One at a time, since a body's unzipped size counts as held only once it is known. */
  async #unzip(body: Buffer): Promise<Buffer> {
    const result = this.#unzipping.then(() => unzip(body, { maxOutputLength: this.#bytesMax }));
    this.#unzipping = result.then(
      () => {},
      () => {},
    );
    try {
      return await result;
    } catch (error) {
      if (systemCode(error) === 'ERR_BUFFER_TOO_LARGE') throw this.#tooLarge(' once unzipped');
      throw new MillpondError(
        'INVALID_ARGUMENT',
        `The body is not valid gzip (${messageOf(error)}). Check its Content-Encoding.`,
      );
    }
  }

  #tooLarge(when: string): MillpondError {
    const message = `The body exceeds the limit of ${formatBytes(this.#bytesMax)}${when}. Send it in smaller requests.`;
    return new MillpondError('LIMIT_EXCEEDED', message);
  }
}
