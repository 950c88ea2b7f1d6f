import { fromBER, ObjectIdentifier } from 'asn1js';
import { Tag } from './tags.js';

const MAX_CONTENT_BYTES = 127;
const MAX_CACHED = 1000;

/** The same few OIDs come in every message. The cache is emptied when full, so strange ones cannot crowd them out. */
function cached<Value>(convert: (key: string) => Value): (key: string) => Value {
  const cache = new Map<string, Value>();
  return (key) => {
    let value = cache.get(key);
    if (value !== undefined) return value;
    value = convert(key);
    if (cache.size >= MAX_CACHED) cache.clear();
    if (value !== undefined) cache.set(key, value);
    return value;
  };
}

export const encodeOid = cached((value): Buffer => Buffer.from(new ObjectIdentifier({ value }).toBER()));

/** Takes the content octets as Latin-1. Padded arcs are refused (X.690 §8.19.2): others would read another OID in them. */
export const decodeOid = cached((text): string | undefined => {
  if (text.length > MAX_CONTENT_BYTES) return undefined;
  const content = Buffer.from(text, 'latin1');
  const isPadded = content.some((byte, index) => byte === 0x80 && (content[index - 1] ?? 0) < 0x80);
  if (isPadded || (content.at(-1) ?? 0x80) >= 0x80) return undefined;
  const { offset, result } = fromBER(Buffer.concat([Buffer.of(Tag.oid, content.length), content]));
  return offset !== -1 && result instanceof ObjectIdentifier ? result.getValue() : undefined;
});

/** In dotted form, with the first two arcs that X.690 §8.19.4 can encode. */
export const isOid = (text: string): boolean =>
  /^(?:[01]\.[1-3]?\d|2\.(?:0|[1-9]\d*))(?:\.(?:0|[1-9]\d*))*$/.test(text);
