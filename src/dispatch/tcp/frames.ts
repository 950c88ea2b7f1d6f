// The two framings of CMP over TCP: RFC 2510 §5.2, and draft-ietf-pkix-cmp-transport-protocols-05.
import { malformed } from '#pki/errors.js';

export const LENGTH_BYTES = 4;
/** The byte after the length is a type in RFC 2510, whose types stay below this, and a version in the draft. */
export const DRAFT_VERSION = 10;
const CLOSE_FLAG = 1;

export const FrameType = {
  request: 0,
  pollReply: 1,
  pollRequest: 2,
  finished: 3,
  response: 5,
  error: 6,
} as const;

/** Only the draft's framing carries these. */
export const ErrorCode = {
  version: 0x0101,
  client: 0x0200,
  messageType: 0x0201,
  pollReference: 0x0202,
  server: 0x0300,
} as const;

/** What an answer has in common with its request. */
export interface Framing {
  /** Undefined in the framing of RFC 2510. */
  readonly version: number | undefined;
  readonly closes: boolean;
}

export interface Frame extends Framing {
  readonly type: number;
  readonly value: Buffer;
}

export const RFC_2510: Framing = { version: undefined, closes: false };

/** Whether the bytes are exactly one frame. No BER and no text begins with its own length. */
export const isFrame = (bytes: Buffer): boolean =>
  bytes.length > LENGTH_BYTES && bytes.readUInt32BE(0) === bytes.length - LENGTH_BYTES;

/** Needs only the first bytes, so that a frame can be refused before it has arrived. */
export function framingOf(bytes: Buffer): Framing {
  const [version = 0, flags = 0] = bytes.subarray(LENGTH_BYTES, LENGTH_BYTES + 2);
  return version < DRAFT_VERSION ? RFC_2510 : { version, closes: (flags & CLOSE_FLAG) !== 0 };
}

export function readFrame(bytes: Buffer): Frame {
  const framing = framingOf(bytes);
  const typeAt = LENGTH_BYTES + (framing.version === undefined ? 0 : 2);
  const type = bytes[typeAt];
  if (type === undefined || !isFrame(bytes))
    throw malformed('The length of the frame does not fit its content.');
  return { ...framing, type, value: bytes.subarray(typeAt + 1) };
}

export function uint(value: number, size: 2 | 4): Buffer {
  const bytes = Buffer.alloc(size);
  bytes.writeUIntBE(value, 0, size);
  return bytes;
}

export function encodeFrame({ version, closes }: Framing, type: number, value: Buffer): Buffer {
  const header = version === undefined ? [type] : [DRAFT_VERSION, closes ? CLOSE_FLAG : 0, type];
  return Buffer.concat([uint(header.length + value.length, 4), Buffer.from(header), value]);
}

/** RFC 2510 names the time to check back, and the draft the seconds until then. */
export function encodePollReply(framing: Framing, reference: number, seconds: number, now: Date): Buffer {
  const start = framing.version === undefined ? Math.floor(now.getTime() / 1000) : 0;
  const value = Buffer.concat([uint(reference, 4), uint(start + seconds, 4)]);
  return encodeFrame(framing, FrameType.pollReply, value);
}

export function encodeError(
  framing: Framing,
  code: number,
  text: string,
  data: Buffer = Buffer.alloc(0),
): Buffer {
  const details = framing.version === undefined ? [] : [uint(code, 2), uint(data.length, 2), data];
  return encodeFrame(framing, FrameType.error, Buffer.concat([...details, Buffer.from(text)]));
}
