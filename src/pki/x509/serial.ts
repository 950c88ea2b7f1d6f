import { publicRandomBytes } from '../crypto/random.js';
import { malformed } from '../errors.js';
import { quoted } from '../text.js';

/** 126 random bits, always positive and 16 bytes long (RFC 5280 §4.1.2.2). */
export function randomSerial(): bigint {
  const bytes = publicRandomBytes(16);
  bytes[0] = (bytes.readUInt8(0) & 0x3f) | 0x40;
  return BigInt(`0x${bytes.toString('hex')}`);
}

/** Whole bytes in lower-case hex: the form in which serial numbers are stored and shown. */
export function formatSerial(serial: bigint): string {
  if (serial < 0n) return `-${formatSerial(-serial)}`;
  const hex = serial.toString(16);
  return hex.length % 2 === 0 ? hex : `0${hex}`;
}

/** Takes hex as tools print it: any case, with colons or blanks, `0x` or `serial=` in front. */
export function parseSerial(text: string): bigint {
  const [, sign, hex] = /^(?:serial=)?(-?)(?:0x)?([0-9a-f]+)$/i.exec(text.replace(/[\s:\u200e]/g, '')) ?? [];
  if (!hex) throw malformed(`${quoted(text)} is not a serial number in hex.`);
  return sign ? -BigInt(`0x${hex}`) : BigInt(`0x${hex}`);
}
