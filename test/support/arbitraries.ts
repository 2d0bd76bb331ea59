import fc from 'fast-check';

/** Any UTF-16 at all, lone surrogates included. */
export const anyText = fc.oneof(
  fc.constantFrom('', '__proto__', 'constructor', '\ud83d', '\ude00\ud83d', '\ufffd', '\ufeffx', '한\ud7ff', '$bigint'),
  fc
    .array(fc.integer({ min: 0, max: 0xffff }), { maxLength: 60, size: 'max' })
    .map((units) => String.fromCharCode(...units)),
  fc.string({ unit: 'grapheme', maxLength: 50, size: 'max' }),
);

const objectOf = (item) => fc.array(fc.tuple(anyText, item), { maxLength: 4 }).map(Object.fromEntries);
const anyNumber = fc.oneof(fc.double(), fc.maxSafeInteger(), fc.integer(), fc.constantFrom(0, -0, 127, 128, 2 ** 53));

export const anyValue = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(anyNumber, anyText, fc.bigInt(), fc.boolean(), fc.constantFrom(null, undefined), fc.date()),
    fc.oneof(fc.uint8Array(), fc.float64Array(), fc.int16Array(), fc.bigInt64Array()),
    fc.uint8Array().chain((bytes) => fc.constantFrom(Buffer.from(bytes), new Uint8Array(bytes).buffer)),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.sparseArray(tie('value'), { maxLength: 5 }),
    objectOf(tie('value')),
    objectOf(tie('value')).map((object) => Object.setPrototypeOf(object, null)),
    fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((pairs) => new Map(pairs)),
    fc.array(tie('value'), { maxLength: 3 }).map((items) => new Set(items)),
  ),
})).value;

export const anyKey = fc.letrec((tie) => ({
  key: fc.oneof(
    { maxDepth: 2 },
    fc.oneof(
      anyNumber.map((number) => number + 0),
      anyText,
      fc.bigInt(),
      fc.boolean(),
    ),
    fc.array(tie('key'), { maxLength: 3 }),
    objectOf(tie('key')),
  ),
})).key;
