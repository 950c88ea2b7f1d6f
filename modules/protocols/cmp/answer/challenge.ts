// Challenge and response (RFC 4210 §5.2.8.3, RFC 9810 §5.2.8.3.3).
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { ContentType } from '#pki/cms/content-info.js';
import { buildEnvelopedData } from '#pki/cms/enveloped-data.js';
import { digest, encodeDigestAlgorithm, secretsEqual } from '#pki/crypto/digest.js';
import { encryptKey } from '#pki/crypto/key-transport.js';
import { EMPTY_NAME, type Name } from '#pki/x509/name.js';
import type { Version } from '../format/versions.js';
import type { PartState } from '../transaction/parts.js';
import { cipherOf, getsEnvelope, storedKey } from './encryption.js';

const NUMBER_BYTES = 16;
const PKCS1_OVERHEAD_BYTES = 11;

/** The content octets of the INTEGER: positive and of full length, so that all agree on what the witness hashes. */
function numberOf(secret: Buffer): Buffer {
  const number = Buffer.from(secret.subarray(0, NUMBER_BYTES));
  number[0] = (number.readUInt8(0) & 0x3f) | 0x40;
  return number;
}

export const answersChallenge = (response: Buffer, secret: Buffer): boolean =>
  secretsEqual(response, numberOf(secret));

/** A name that does not fit loses its first parts, and so keeps its common name longest. */
function encodeRand(number: Buffer, sender: Name, room: number): Buffer {
  const parts = Asn1.parse(sender.der, 'name').children.map(({ bytes }) => bytes);
  for (; ; parts.shift()) {
    const rand = der.sequence(der.element(Tag.integer, [number]), der.explicit(4, der.sequenceOf(parts)));
    if (rand.length <= room || parts.length === 0) return rand;
  }
}

export async function encodeChallenge(
  secret: Buffer,
  state: PartState,
  sender: Name,
  version: Version,
): Promise<Buffer> {
  const publicKey = storedKey(state.challengeTo ?? '');
  const number = numberOf(secret);
  const { witnessDigest } = version;
  const challenge = (encrypted: Buffer, envelope?: Buffer): Buffer =>
    der.sequence(
      encodeDigestAlgorithm(witnessDigest),
      der.octetString(digest(witnessDigest, number)),
      der.octetString(encrypted),
      der.explicit(0, envelope),
    );
  if (!getsEnvelope(publicKey, version)) {
    const room = Math.floor((publicKey.modulusBits ?? 0) / 8) - PKCS1_OVERHEAD_BYTES;
    return challenge(encryptKey(publicKey, encodeRand(number, sender, room)).encryptedKey);
  }
  const recipient = { publicKey, identifier: { issuer: EMPTY_NAME, serial: BigInt(state.certReqId) } };
  const rand = encodeRand(number, sender, Infinity);
  const envelope = await buildEnvelopedData(ContentType.data, rand, recipient, cipherOf(state));
  return version.usesEnvelopedData ? challenge(Buffer.of(), envelope) : challenge(envelope);
}
