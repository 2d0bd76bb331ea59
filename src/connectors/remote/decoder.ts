import { UTF8 } from '../text/encodings.js';

/** Turns a message's bytes into a record. If it throws, the message follows `onBadRecord`. */
export type Decoder<T, Details> = (body: Buffer, details: Details) => T;

function decodeText(body: Buffer): string {
  const text = UTF8.decode(body);
  if (text === undefined) throw new Error('it is not valid UTF-8, so it needs a decoder');
  return text;
}

/** The caller's decoder, or else UTF-8, which is what `T` is by default. */
export function decoderOr<T, Details>(decoder: Decoder<T, Details> | undefined): Decoder<T, Details> {
  return decoder ?? ((body) => decodeText(body) as T);
}
