// JSON that also carries bytes, times and big integers. Stored data is in this format.

export type Json =
  string | number | boolean | null | readonly Json[] | { readonly [name: string]: Json | undefined };

function tagged(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  if (Buffer.isBuffer(original)) return { $bytes: original.toString('base64') };
  if (original instanceof Date) return { $time: value };
  return typeof original === 'bigint' ? { $integer: original.toString() } : value;
}

function untagged(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if ('$bytes' in value && typeof value.$bytes === 'string') return Buffer.from(value.$bytes, 'base64');
  if ('$time' in value && typeof value.$time === 'string') return new Date(value.$time);
  return '$integer' in value && typeof value.$integer === 'string' ? BigInt(value.$integer) : value;
}

export const pack = (value: unknown): Buffer => Buffer.from(JSON.stringify(value, tagged));

export const unpack = (bytes: Buffer): unknown => JSON.parse(bytes.toString(), untagged);

/** The text itself, where it is no JSON. */
export function jsonOrText(text: string): Json {
  try {
    return JSON.parse(text) as Json;
  } catch {
    return text;
  }
}
