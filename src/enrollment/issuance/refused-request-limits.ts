// A refusal costs its sender nothing and may be kept for good, so only enough to recognize the request is kept.
import { isMapping } from '#config/yaml-file.js';
import { shortened } from '#pki/text.js';
import type { Json } from '#store/codec.js';
import type { RequestDetails, RequestRow } from '#store/entities/requests.js';

/** In bytes. */
export const LONGEST_TEXT = 300;
const LONGEST_ITEM = 100;
const MOST_NOTES = 6;
/** Holds an RSA key of 8192 bits, which may still sign the question about its request. */
const LARGEST_KEY = 1100;

const item = (text: string): string => shortened(text, LONGEST_ITEM);

/** The first few, and the count of the others. */
function firstOf(list: readonly string[]): string[] {
  const kept: string[] = [];
  let room = LONGEST_TEXT;
  for (const text of list) {
    if (room <= 0) return [...kept, `and ${list.length - kept.length} more`];
    kept.push(item(text));
    room -= Math.min(Buffer.byteLength(text), LONGEST_ITEM);
  }
  return kept;
}

function abridgedDetails(details: RequestDetails): RequestDetails {
  const { names, extensions, notes, key, serial } = details;
  return {
    ...details,
    names: names && firstOf(names),
    extensions: extensions && firstOf(extensions),
    notes: notes?.slice(0, MOST_NOTES).map(([name, value]) => [item(name), item(value)]),
    key: key && item(key),
    serial: serial && item(serial),
  };
}

/** Empties the long fields of a protocol's state or a way back: keys, names and threads, which only a certificate needs. */
function withShortFields(value: Json): Json {
  if (!isMapping(value)) return value;
  const isShort = (field: unknown): boolean => Buffer.byteLength(JSON.stringify([field])) <= LONGEST_TEXT;
  return Object.fromEntries(
    Object.entries(value).map(([name, field]) => [name, isShort(field) ? field : '']),
  );
}

/** The row with all that its sender chose cut down to a few kB. */
export function abridged(row: RequestRow): RequestRow {
  const { subject, details, requester, peer, replyTo, protocolState, publicKey } = row;
  return {
    ...row,
    subject: shortened(subject, LONGEST_TEXT),
    details: abridgedDetails(details),
    requester: shortened(requester, LONGEST_TEXT),
    peer: shortened(peer, LONGEST_TEXT),
    replyTo: withShortFields(replyTo),
    protocolState: withShortFields(protocolState),
    publicKey: publicKey && publicKey.length <= LARGEST_KEY ? publicKey : null,
  };
}
