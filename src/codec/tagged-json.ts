import { asBuffer } from './bytes.js';
import { kindOf } from './kinds.js';

/**
 * A storable value as JSON text. What JSON lacks is an object with one `$` property, as in `{"$bigint":"7"}`.
 * A user's object of that shape is wrapped in `{"$object":...}`, so that it is never taken for a tag.
 */
export function toTaggedJson(value: unknown): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'bigint') return tagged('bigint', `"${value}"`);
  if (typeof value === 'number' && Object.is(value, -0)) return tagged('number', '"-0"');
  if (typeof value === 'number' && !Number.isFinite(value)) return tagged('number', `"${value}"`);
  if (value === undefined) return tagged('undefined', 'true');
  if (typeof value !== 'object' || value === null) return String(value);
  const kind = kindOf(value)!;
  switch (kind) {
    case 'Object':
      return objectToJson(value);
    case 'Array':
      return arrayToJson(value as unknown[]);
    case 'Date':
      return tagged('date', JSON.stringify(value));
    case 'Map':
    case 'Set':
      return tagged(kind.toLowerCase(), arrayToJson([...(value as Iterable<unknown>)]));
    default: {
      const view = ArrayBuffer.isView(value) ? value : new DataView(value as ArrayBuffer);
      const bytes = asBuffer(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
      return tagged(kind, `"${bytes.toString('base64')}"`);
    }
  }
}

function tagged(tag: string, json: string): string {
  return `{"$${tag}":${json}}`;
}

/** JSON leaves DEL and the C1 controls as they are, and a terminal would obey them. */
function quote(text: string): string {
  return JSON.stringify(text).replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`);
}

function arrayToJson(items: unknown[]): string {
  return `[${Array.from(items, (item, index) => (index in items ? toTaggedJson(item) : tagged('hole', 'true'))).join(',')}]`;
}

function objectToJson(object: object): string {
  const entries = Object.entries(object);
  const json = `{${entries.map(([name, item]) => `${quote(name)}:${toTaggedJson(item)}`).join(',')}}`;
  if (Object.getPrototypeOf(object) === null) return tagged('bareObject', json);
  return entries.length === 1 && entries[0]![0].startsWith('$') ? tagged('object', json) : json;
}
